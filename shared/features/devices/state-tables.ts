import type { Account } from '../../systems/storage/account';
import { MovingTable } from '../../systems/storage/moving-table';
import { TABLES } from '../../systems/storage/names';
import type { Key } from '../../systems/storage/table';
import { deviceKey, type DeviceRef } from './record';

/** The first release keeps each of these in one partition of that name. */
export const STATE_KINDS = ['writable', 'desired', 'wisgate-encodings'] as const;

type Kind = (typeof STATE_KINDS)[number];

export const stateKeyOf = (kind: Kind, ref: DeviceRef): Key => [deviceKey(ref), kind];

/** Small records that a feature keeps for each device, in a partition of that device. */
export function stateTable<T extends DeviceRef>(account: Account, kind: Kind): MovingTable<T> {
  const table = account.table(TABLES.state);
  return new MovingTable<T>(
    table,
    { keyOf: (value) => stateKeyOf(kind, value) },
    { table, rows: { partition: kind }, keyOf: ([device]) => [kind, device] },
  );
}
