import type { Clock } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { type Key, Table } from '../../systems/storage/table';
import { deviceKey } from '../devices/record';
import { dueAtMsOf, sweepAtMsOf } from './due';
import type { DueEntry, Ledger } from './ledger';

const KEY: Key = ['migration', 'ledger'];
/** With the rest of the last device's rows, mostly one page. */
const ROWS_IN_A_STEP = 900;

interface Progress {
  /** The device at which the scan goes on. Absent when no scan is under way. */
  from?: string;
  again?: boolean;
}

/** Enters the rows of an earlier release in the index of what is due. The rows themselves stay as they are. */
export class Backfill {
  private readonly progress: Table<Progress>;

  constructor(
    account: Account,
    private readonly ledger: Ledger,
    private readonly clock: Clock,
  ) {
    this.progress = new Table<Progress>(account.table(TABLES.state), { keyOf: () => KEY });
  }

  /** For when an earlier release may have written rows since the last scan began. */
  async request(): Promise<void> {
    await this.progress.update(KEY, (stored) => stored && { ...stored, again: true });
  }

  /** Reads one row when there is nothing to do. A scan may be cut short anywhere, and goes on from there. */
  async run(untilMs: number): Promise<void> {
    const { after } = await this.progress.update(KEY, (stored) =>
      !stored || (stored.again && stored.from === undefined) ? { from: '' } : stored,
    );
    for (let { from } = after; from !== undefined && this.clock.now() < untilMs;) {
      const next = (from = await this.step(from));
      await this.progress.update(KEY, (stored) => ({ ...stored, from: next }));
    }
  }

  /** Gives the device to go on at. */
  private async step(from: string): Promise<string | undefined> {
    const nowMs = this.clock.now();
    const entries: DueEntry[] = [];
    let [read, last] = [0, from];
    let next: string | undefined;
    for await (const { value } of this.ledger.from(from || undefined)) {
      const { application, device, id, sweepAtMs } = value;
      if (++read > ROWS_IN_A_STEP && deviceKey(value) !== last) {
        next = deviceKey(value);
        break;
      }
      last = deviceKey(value);
      const spent = dueAtMsOf(value, nowMs) === Infinity;
      if (sweepAtMs === undefined)
        entries.push({ application, device, id, atMs: Math.max(nowMs, sweepAtMsOf(value, nowMs)), spent });
    }
    await this.ledger.index.putAll(entries);
    return next;
  }
}
