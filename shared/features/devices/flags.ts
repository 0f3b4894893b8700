import type { Clock } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { type Key, Table } from '../../systems/storage/table';
import { sameAttributes } from '../../systems/tts/attributes';
import { type DeviceRecord, type DeviceRef, hasLeft } from './record';
import { slotOf, slotText } from './slots';

/** Each kind of flag, by the name under which it is stored. */
const KINDS = { met: 'created', told: 'updated', unsettled: 'needsProvisioning' } as const;

interface StoredFlag extends DeviceRef {
  kind: keyof typeof KINDS;
  atMs: number;
}

/** A message has `created` the record or `updated` its facts, or the device may need work in Azure. */
export interface Flag {
  device: string;
  kind: (typeof KINDS)[StoredFlag['kind']];
  atMs: number;
  key: Key;
  etag: string;
}

const prefixOf = (application: string): string => `marks:${application}/`;
const keyOf = (flag: StoredFlag): Key => [
  prefixOf(flag.application) + slotText(slotOf(flag)),
  `${flag.device}:${flag.kind}`,
];

function kindOf(before: DeviceRecord | undefined, after: DeviceRecord): Flag['kind'] | undefined {
  // A new device that the registry has confirmed is among the registry's own changes.
  if (!before) return after.listed ? undefined : 'created';
  if (!sameAttributes(before.attributes, after.attributes) || before.devEui !== after.devEui)
    return 'updated';
  const needsProvisioning =
    (before.assignment !== undefined && !after.assignment) ||
    (after.problem !== undefined && !before.problem) ||
    hasLeft(before) !== hasLeft(after);
  return needsProvisioning ? 'needsProvisioning' : undefined;
}

/** Tells the sync of a large application which records other code has changed. A device has one flag of each kind at most. */
export class Flags {
  private readonly table: Table<StoredFlag>;

  constructor(
    account: Account,
    private readonly clock: Clock,
  ) {
    this.table = new Table(account.table(TABLES.state), { keyOf });
  }

  /** Sets the flag that this change of a record calls for, if any. */
  async set(before: DeviceRecord | undefined, after: DeviceRecord): Promise<void> {
    const { application, device } = after;
    const due = kindOf(before, after);
    const kind = (Object.keys(KINDS) as StoredFlag['kind'][]).find((stored) => KINDS[stored] === due);
    if (kind) await this.table.put({ application, device, kind, atMs: this.clock.now() });
  }

  async of(application: string, limit: number): Promise<Flag[]> {
    const rows = await this.table.all({ partitionPrefix: prefixOf(application) }, limit);
    return rows.map(({ value, key, etag }) => ({ ...value, kind: KINDS[value.kind], key, etag }));
  }

  /** A flag that has been set again since it was read stays. */
  clear(flags: Flag[]): Promise<void> {
    return this.table.deleteAll(flags);
  }
}
