import { azureIdOf } from '../policy';
import type { DeviceRecord } from '../record';
import type { Pass } from './pass';

/** What one application's registry showed in this pass. */
export interface Fleet {
  served: DeviceRecord[];
  /** It may have more, as when its listing failed. */
  isPartial: boolean;
}

/** Absent for a device that has no usable id. */
function idOf({ application }: Pass, record: DeviceRecord): string | undefined {
  try {
    return azureIdOf(application.deviceId, record).toLowerCase();
  } catch {
    return undefined;
  }
}

/** The Azure ids that devices have yet to claim, over all applications. An ID scope does not tell in which hub. */
export class Wanted {
  private readonly fleets: Promise<{ ids: Set<string | undefined>; isPartial: boolean }>[] = [];

  /** `isPartial`: the pass leaves applications out. */
  constructor(private readonly isPartial: boolean) {}

  add(pass: Pass, fleet: Promise<Fleet>): void {
    const unclaimed = ({ served, isPartial }: Fleet): Awaited<Wanted['fleets'][number]> => ({
      ids: new Set(served.filter(({ assignment }) => !assignment).map((record) => idOf(pass, record))),
      isPartial,
    });
    this.fleets.push(fleet.then(unclaimed, () => unclaimed({ served: [], isPartial: true })));
  }

  /** Waits until every application has been listed. */
  async mayHave(azureId: string): Promise<boolean> {
    return (
      this.isPartial ||
      (await Promise.all(this.fleets)).some(
        ({ ids, isPartial }) => isPartial || ids.has(azureId.toLowerCase()),
      )
    );
  }
}
