import { SECOND_MS, sleep, systemClock } from '../../helpers/time';
import type { DeviceRef } from '../devices/record';
import type { Command } from './command';
import type { Ledger, Row } from './ledger';
import type { Event } from './life-cycle';

const MAX_RESULT_WRITES = 300;

/** One device's open rows, as this instance has last read or written them. */
export class Rows {
  private readonly byId = new Map<string, Row>();

  /** `closed`: the process is ending, and can wait for Storage no longer. */
  constructor(
    private readonly ledger: Ledger,
    private readonly closed: AbortSignal,
    rows: Row[],
  ) {
    for (const row of rows) this.keep(row);
  }

  all(): Command[] {
    return [...this.byId.values()].map(({ value }) => value);
  }

  has(id: string): boolean {
    return this.byId.has(id);
  }

  /** Reads the row unless it is here already. */
  async get(ref: DeviceRef, id: string): Promise<Command | undefined> {
    return (this.byId.get(id) ?? (await this.ledger.get(ref, id)))?.value;
  }

  async apply(command: Command, event: Event): Promise<Command> {
    const after = await this.ledger.apply(command, command.id, event, this.byId.get(command.id));
    return after ? this.keep(after) : command;
  }

  /** Applies the event only if nobody has changed the row since it was read. Gives the row as it now is, either way. */
  async claim(command: Command, event: Event): Promise<{ won: boolean; command: Command }> {
    const row = this.byId.get(command.id);
    const claimed = row && (await this.ledger.claim(row, event));
    const current = claimed ?? (await this.ledger.get(command, command.id));
    if (!current) this.byId.delete(command.id);
    return { won: claimed !== undefined, command: current ? this.keep(current) : command };
  }

  /** Only this process knows what the network answered, so it keeps trying through a Storage outage. */
  async applyWithRetry(command: Command, event: Event): Promise<Command> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.apply(command, event);
      } catch (error) {
        if (attempt === MAX_RESULT_WRITES || this.closed.aborted) throw error;
        await sleep(systemClock, Math.min(attempt * 200, 2 * SECOND_MS), this.closed);
      }
    }
  }

  private keep(row: Row): Command {
    this.byId.set(row.value.id, row);
    return row.value;
  }
}
