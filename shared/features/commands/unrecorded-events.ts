import { reasonOf, toConnectorError } from '../../helpers/errors';
import { HOUR_MS, SECOND_MS } from '../../helpers/time';
import { WriteBehind } from '../../helpers/write-behind';
import type { DeviceRef } from '../devices/record';
import type { CommandParts } from './commands';
import type { DownlinkEvent } from './downlink-event';

const MAX_WAITING = 20_000;
const MAX_WAIT_MS = HOUR_MS;

interface Waiting {
  ref: DeviceRef;
  id: string;
  event: DownlinkEvent;
  sinceMs: number;
}

/**
 * Keeps in memory the downlink events that the ledger could not take, and offers them again each second. In the retry
 * queue they might wait behind a backlog of uplinks, while their commands are given up for lack of an event.
 */
export class UnrecordedEvents {
  private readonly buffer: WriteBehind<Waiting>;
  private kept = 0;
  private done = 0;

  constructor(private readonly parts: CommandParts) {
    this.buffer = new WriteBehind({
      clock: parts.clock,
      delayMs: SECOND_MS,
      maxKeys: MAX_WAITING,
      write: (waiting) => this.record(waiting),
      onError: (error) => this.warn(error),
    });
  }

  keep(ref: DeviceRef, id: string, event: DownlinkEvent): void {
    if (this.buffer.add(String(this.kept), { ref, id, event, sinceMs: this.parts.clock.now() }))
      this.kept += 1;
  }

  stop(): Promise<void> {
    return this.buffer.stop();
  }

  private async record({ ref, id, event, sinceMs }: Waiting): Promise<void> {
    await this.parts.commands.notify(ref, id, event).catch((error: unknown) => {
      if (toConnectorError(error).retryable && this.parts.clock.now() < sinceMs + MAX_WAIT_MS) throw error;
      this.warn(error);
    });
    this.done += 1;
  }

  private warn(error: unknown): void {
    this.parts.log.warn('events_not_recorded', { waiting: this.kept - this.done, ...reasonOf(error) });
  }
}
