import { type Command, isBadEnd } from '../../../features/commands/command';
import type { DeviceRef } from '../../../features/devices/record';
import { stateKeyOf, stateTable } from '../../../features/devices/state-tables';
import type { Json } from '../../../helpers/json';
import type { Account } from '../../../systems/storage/account';
import type { Key, Table } from '../../../systems/storage/table';

export const PENDING = 202;
const VALUE_AT_FAULT = new Set(['bad_command', 'unknown_method', 'empty_frame', 'output_errors']);

/** The newest value of one writable property, and what became of it. */
export interface Setting {
  /** The property's name, after its component's if it has one. */
  path: string[];
  value: Json;
  /** The key of the value's command. */
  key: string;
  atMs: number;
  /** For a value that was set while no listener ran: when the twin was last seen to change. */
  waitingSinceMs?: number;
  /** IoT Central's names: the desired `$version`, a status code and a description. */
  av: number;
  ac: number;
  ad: string;
}

/** A twin tells a device neither which property changed nor when, so we keep what we have acted on. */
export interface Settings extends DeviceRef {
  version: number;
  /** The twin has taken an acknowledgement, so a twin with no reported properties must be a new one. */
  acknowledged?: boolean;
  settings: Setting[];
}

const keyOf = (ref: DeviceRef): Key => stateKeyOf('writable', ref);

function outcomeOf({ state, reason }: Command): Pick<Setting, 'ac' | 'ad'> {
  if (!isBadEnd(state) && state !== 'unknown') return { ac: 200, ad: state };
  return { ac: VALUE_AT_FAULT.has(reason?.code ?? '') ? 400 : 500, ad: reason?.message ?? state };
}

export class WritableStore {
  private readonly table: Table<Settings>;

  constructor(account: Account) {
    this.table = stateTable(account, 'writable');
  }

  async get(ref: DeviceRef): Promise<Settings | undefined> {
    return (await this.table.get(keyOf(ref)))?.value;
  }

  async update(
    ref: DeviceRef,
    change: (stored: Settings | undefined) => Settings | undefined,
  ): Promise<Settings | undefined> {
    return (await this.table.update(keyOf(ref), change)).after;
  }

  /** The outcome of a value that has been overtaken changes nothing. */
  async conclude(command: Command): Promise<void> {
    await this.update(command, (stored) => {
      const own = stored?.settings.find(({ key }) => key === command.context?.key);
      const outcome = outcomeOf(command);
      // Only a success is final: a late downlink event may correct any other outcome.
      if (!stored || !own || own.ac === 200 || own.ac === outcome.ac) return stored;
      const settings = stored.settings.map((each) => (each === own ? { ...own, ...outcome } : each));
      return { ...stored, settings };
    });
  }
}
