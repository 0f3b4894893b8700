import { isDeepStrictEqual } from 'node:util';
import type { Account } from '../../../systems/storage/account';
import { TABLES } from '../../../systems/storage/names';
import { type Key, Table } from '../../../systems/storage/table';
import type { DeviceRef } from '../../devices/record';

const MAX_LISTED_COMMANDS = 500;
const KEY: Key = ['commands', 'newest'];

export interface CommandRef extends DeviceRef {
  commandId: string;
  enqueuedAtMs: number;
}

/** Says which commands are the newest. */
export interface Latest {
  read(): Promise<{ commands: CommandRef[] }>;
}

/** Each command once, the newest first. */
export function newestCommands(refs: CommandRef[]): CommandRef[] {
  const byId = new Map(
    refs.map(({ application, device, commandId, enqueuedAtMs }) => [
      commandId,
      { application, device, commandId, enqueuedAtMs },
    ]),
  );
  return [...byId.values()].sort((a, b) => b.enqueuedAtMs - a.enqueuedAtMs).slice(0, MAX_LISTED_COMMANDS);
}

/** One row that names the newest commands of all applications, so that no view has to search the ledger. */
export class CommandIndex {
  private readonly table: Table<CommandRef[]>;

  constructor(account: Account) {
    this.table = new Table(account.table(TABLES.activity), { keyOf: () => KEY });
  }

  async read(): Promise<CommandRef[]> {
    return (await this.table.get(KEY))?.value ?? [];
  }

  async add(refs: CommandRef[]): Promise<void> {
    await this.table.update(KEY, (stored = []) => {
      const newest = newestCommands([...stored, ...refs]);
      return isDeepStrictEqual(newest, stored) ? undefined : newest;
    });
  }
}
