import type { Reason } from '../../helpers/errors';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { Table } from '../../systems/storage/table';
import type { Span } from '../../systems/tts/stored-uplinks';

const PARTITION = 'catch-up';

/** A window, how many uplinks TTS had in it when it was searched, and when it last had as many. */
export type Counted = Span & { stored: number; countedAtMs?: number };

export interface Progress {
  /** Since when an uplink without a receipt has been missed. */
  sinceMs: number;
  checkedToMs: number;
  /** The windows that TTS may still add to, the oldest first. */
  recent: Counted[];
  /** TTS has counted more from this time on than it has handed out, in so many passes in a row. */
  short?: { fromMs: number; passes: number };
}

/** Where the timer has got to in one application, and the last of each thing that an operator should know. */
export interface CatchUpState {
  application: string;
  /** Absent while the catch-up is off. */
  progress?: Progress;
  /** When the timer found it switched off. What came after that has no receipts. */
  offAtMs?: number;
  /** The stack has no Storage Integration. */
  storesNothing?: boolean;
  /** Of the last pass. */
  problems: Reason[];
  recovered?: { count: number; atMs: number };
  resumed?: { message: string; atMs: number };
  gap?: Span & { atMs: number };
  /** Uplinks that TTS counted and never handed out, and that are no longer looked for. */
  shortfall?: Span & { count: number; atMs: number };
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

  async update(application: string, change: (state: CatchUpState) => CatchUpState): Promise<void> {
    await this.table.update([PARTITION, application], (state) =>
      change(state ?? { application, problems: [] }),
    );
  }

  async all(): Promise<Map<string, CatchUpState>> {
    const rows = await this.table.all({ partition: PARTITION });
    return new Map(rows.map(({ value }) => [value.application, value]));
  }
}
