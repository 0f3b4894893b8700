import type { Clock } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { type Found, type Key, Table } from '../../systems/storage/table';
import { sameAttributes } from '../../systems/tts/attributes';
import { type DeviceRecord, type DeviceRef, hasLeft } from './record';
import { slotOf, slotText } from './slots';

/** `met` and `told`: a message has made the record, or changed its facts. `unsettled`: it may need work in Azure. */
export interface Mark extends DeviceRef {
  kind: 'met' | 'told' | 'unsettled';
  atMs: number;
}

const prefixOf = (application: string): string => `marks:${application}/`;
const keyOf = (mark: Mark): Key => [
  prefixOf(mark.application) + slotText(slotOf(mark)),
  `${mark.device}:${mark.kind}`,
];

function kindOf(before: DeviceRecord | undefined, after: DeviceRecord): Mark['kind'] | undefined {
  // One that the registry has confirmed is among the registry's own changes.
  if (!before) return after.listed ? undefined : 'met';
  if (!sameAttributes(before.attributes, after.attributes) || before.devEui !== after.devEui) return 'told';
  const isUnsettled =
    (before.assignment !== undefined && !after.assignment) ||
    (after.problem !== undefined && !before.problem) ||
    hasLeft(before) !== hasLeft(after);
  return isUnsettled ? 'unsettled' : undefined;
}

/** Points the sync of a large application at the records that others have changed. A device has three at most. */
export class Marks {
  private readonly table: Table<Mark>;

  constructor(
    account: Account,
    private readonly clock: Clock,
  ) {
    this.table = new Table(account.table(TABLES.state), { keyOf });
  }

  async note(before: DeviceRecord | undefined, after: DeviceRecord): Promise<void> {
    const kind = kindOf(before, after);
    if (kind)
      await this.table.put({
        application: after.application,
        device: after.device,
        kind,
        atMs: this.clock.now(),
      });
  }

  of(application: string, limit: number): Promise<Found<Mark>[]> {
    return this.table.all({ partitionPrefix: prefixOf(application) }, limit);
  }

  /** One that has been set again since it was read stays. */
  clear(marks: Found<Mark>[]): Promise<void> {
    return this.table.deleteAll(marks);
  }
}
