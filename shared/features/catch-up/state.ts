import type { Reason } from '../../helpers/errors';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { Table } from '../../systems/storage/table';
import type { Span } from '../../systems/tts/stored-uplinks';

const PARTITION = 'catch-up';

/** A window, and how many uplinks TTS had in it when it was searched. */
export type Counted = Span & { stored: number };

export interface Progress {
  /** Since when there are receipts. */
  sinceMs: number;
  checkedToMs: number;
  /** The windows of the last hour, the oldest first. */
  recent: Counted[];
}

/** Where the timer has got to in one application, and the last of each thing that an operator should know. */
export interface CatchUpState {
  application: string;
  /** Absent while the catch-up is off. */
  progress?: Progress;
  /** When the timer found it switched off. What came after that has no receipts. */
  offAtMs?: number;
  /** Of the last pass. */
  problems: Reason[];
  recovered?: { count: number; atMs: number };
  resumed?: { message: string; atMs: number };
  gap?: Span & { atMs: number };
}

export class CatchUpStates {
  private readonly table: Table<CatchUpState>;

  constructor(account: Account) {
    this.table = new Table(account.table(TABLES.state), {
      keyOf: ({ application }) => [PARTITION, application],
    });
  }

  write(state: CatchUpState): Promise<void> {
    return this.table.put(state);
  }

  async all(): Promise<Map<string, CatchUpState>> {
    const rows = await this.table.all({ partition: PARTITION });
    return new Map(rows.map(({ value }) => [value.application, value]));
  }
}
