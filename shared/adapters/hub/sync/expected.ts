import type { Application } from '../../../features/config/settings';
import { azureIdOf } from '../../../features/devices/policy';
import type { DeviceRecord } from '../../../features/devices/record';
import type { Batch } from '../../../features/devices/sync/records';

/** Absent for a device that has no usable id. */
function idOf({ deviceId }: Application, record: DeviceRecord): string | undefined {
  try {
    return azureIdOf(deviceId, record).toLowerCase();
  } catch {
    return undefined;
  }
}

/** The Azure ids that devices have yet to claim, in any hub, since an ID scope does not tell which hub a device gets. */
export class ExpectedIdentities {
  /** `undefined` for an application that may expect any id, as when its listing has failed. */
  private readonly byApplication: Promise<Set<string | undefined> | undefined>[] = [];

  /** `skipsSome`: the pass leaves applications out, and those may expect any id. */
  constructor(private readonly skipsSome: boolean) {}

  add(application: Application, firstBatch: Promise<Batch | undefined>): void {
    const idsOf = (batch: Batch | undefined): Set<string | undefined> | undefined => {
      if (!batch || batch.isPartial) return undefined;
      // A device that is back during its clean-up may lose its assignment.
      const unclaimed = batch
        .served()
        .filter(({ assignment, retirement }) => !assignment || retirement?.action === 'delete');
      return new Set(unclaimed.map((record) => idOf(application, record)));
    };
    this.byApplication.push(firstBatch.then(idsOf, () => undefined));
  }

  /** Waits until every application has been listed. */
  async mayInclude(azureId: string): Promise<boolean> {
    if (this.skipsSome) return true;
    return (await Promise.all(this.byApplication)).some((ids) => !ids || ids.has(azureId.toLowerCase()));
  }
}
