import { ConnectorError, hasCode, reasonOf, toConnectorError } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import {
  backoffMs,
  type Clock,
  MINUTE_MS,
  type Random,
  SECOND_MS,
  sleep,
  systemClock,
} from '../../helpers/time';
import { TtsError } from '../../systems/tts/api';
import type { TtsDownlink } from '../../systems/tts/message';
import type { Network } from '../../systems/tts/network';
import { type Command, COMMAND_PREFIX, LOCK_TOKEN_PREFIX } from './command';
import { type Downlink, needsFormatter, toTtsDownlink, whyUnencodable } from './downlink';
import type { QueueAction } from './due';
import { commandIdOf } from './events';
import type { Ledger, Row } from './ledger';
import type { Event } from './life-cycle';

/** Longer than a push can take. */
const PUSH_MS = 25 * SECOND_MS;
const MAX_RESULT_WRITES = 300;

interface Parts {
  ledger: Ledger;
  tuning: { pushGraceSeconds: number };
  clock: Clock;
  random: Random;
  log: Log;
  stopped: AbortSignal;
}

/** One step in one device's downlink queue. The caller holds the queue's lock. */
export class Pusher {
  constructor(private readonly parts: Parts) {}

  /** `others` are the device's other open commands. Gives the row as it now stands. */
  async perform(action: QueueAction, network: Network, row: Row, others: Command[]): Promise<Row> {
    if (action === 'push') return this.push(network, row, others);
    const { ledger } = this.parts;
    const { id, device, push } = row.value;
    const listed = await network.list(device);
    const own = listed?.find((item) => commandIdOf(item) === id);
    if (action === 'check') {
      const absent: Event = { type: 'absent', count: push?.count ?? 0, blind: !listed };
      return ledger.applyTo(row, own ? { type: 'queued', empty: !own.frm_payload } : absent);
    }
    if (!listed || !own) return ledger.applyTo(row, { type: 'notInQueue' });
    await network.keepOnly(
      device,
      listed.filter((item) => commandIdOf(item) !== id),
    );
    return this.writeResult(row, { type: 'removed' });
  }

  private async push(network: Network, row: Row, others: Command[]): Promise<Row> {
    const { ledger, clock, tuning } = this.parts;
    const { id, device, downlink, hold } = row.value;
    if (!downlink) throw new ConnectorError('bad_command', 'the command has no downlink');
    const formatter = needsFormatter(downlink) ? await network.formatter(device) : undefined;
    const message = whyUnencodable(downlink, formatter);
    if (message) return ledger.applyTo(row, { type: 'failed', reason: { code: 'empty_frame', message } });

    const count = (row.value.push?.count ?? 0) + 1;
    const replaces = downlink.queue === 'replace' ? await this.waiting(network, device, others) : undefined;
    // A push is not idempotent, so the ledger hears of it first.
    const push = {
      count,
      graceMs: tuning.pushGraceSeconds * SECOND_MS,
      replaces,
      busyUntilMs: clock.now() + PUSH_MS,
    };
    const claimed = await ledger.claim(row, { type: 'pushing', push });
    if (!claimed) return (await ledger.get(row.value, id)) ?? row;
    if (claimed.value.state !== 'pushing') return claimed;

    const ids = [COMMAND_PREFIX + id, ...(hold ? [(LOCK_TOKEN_PREFIX + hold.lockToken).slice(0, 100)] : [])];
    const event = await this.send(network, claimed.value, downlink, toTtsDownlink(downlink, ids), count);
    return this.writeResult(claimed, event);
  }

  private async send(
    network: Network,
    command: Command,
    downlink: Downlink,
    item: TtsDownlink,
    count: number,
  ): Promise<Event> {
    const { clock, random, log } = this.parts;
    const { id, application, device } = command;
    try {
      const result = await network.push(device, downlink.queue, item);
      if (result !== 'queued' || !needsFormatter(downlink))
        return { type: 'pushed', count, result, verified: true };
      // TTS answers 200 even when the formatter has made nothing of the payload.
      const listed = await network.list(device).catch(() => undefined);
      const own = listed?.find((each) => commandIdOf(each) === id);
      return own
        ? { type: 'queued', empty: !own.frm_payload }
        : { type: 'pushed', count, result, verified: false };
    } catch (thrown) {
      const error = toConnectorError(thrown);
      const code = (error instanceof TtsError && !error.retryable && error.errorName) || error.code;
      if (!error.retryable) return { type: 'failed', reason: { code, message: error.message } };
      log.warn('push_failed', { application, device, commandId: id, ...reasonOf(error) });
      const notBeforeMs =
        clock.now() + (error.retryAfterMs ?? backoffMs(count, SECOND_MS, MINUTE_MS, random));
      const certain = !hasCode(error, 'push_unknown', 'unexpected');
      return { type: 'pushFailed', count, certain, reason: reasonOf(error), notBeforeMs };
    }
  }

  /** The commands that a replace will remove. TTS says nothing of them, and spares the one in flight. */
  private async waiting(network: Network, device: string, others: Command[]): Promise<string[]> {
    const listed = await network.list(device);
    if (listed) return listed.flatMap((item) => commandIdOf(item) ?? []);
    return others
      .filter(({ state, endedAtMs }) => state === 'queued' && endedAtMs === undefined)
      .map(({ id }) => id);
  }

  /** Only this process knows what the network answered, so it outwaits a Storage outage to record that. */
  private async writeResult(row: Row, event: Event): Promise<Row> {
    const { ledger, stopped } = this.parts;
    for (let attempt = 1; ; attempt++) {
      try {
        return await ledger.applyTo(row, event);
      } catch (error) {
        if (attempt === MAX_RESULT_WRITES || stopped.aborted) throw error;
        await sleep(systemClock, Math.min(attempt * 200, 2 * SECOND_MS), stopped);
      }
    }
  }
}
