import { randomBytes } from 'node:crypto';
import { ConnectorError, hasCode, type Reason, reasonOf, toConnectorError } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import { backoffMs, MINUTE_MS, type Random, SECOND_MS } from '../../helpers/time';
import { TtsError } from '../../systems/tts/api';
import type { Directory } from '../devices/directory';
import { type Command, isOpen, mayHaveArrived } from './command';
import { COMMAND_PREFIX, LOCK_TOKEN_PREFIX, PUSH_PREFIX } from './correlation';
import { type Downlink, needsFormatter, toTtsDownlink, whyUnencodable } from './downlink';
import { explained } from './hints';
import type { Ledger } from './ledger';
import type { Event } from './life-cycle';
import { replacedReason, replacesQueue } from './plan';
import {
  CALL_MS,
  type DeviceQueue,
  endRemoval,
  freshRadio,
  itemOf,
  lastFrameOf,
  lookAfterRemoval,
  markRemoval,
  readBefore,
} from './queue-checks';
import { isForPredecessor, REPLACED } from './registration';
import { follows, laterOf, positionOf, turnOf } from './sequence';

const MAX_ROWS_SEARCHED = 5000;

const OVERTAKEN = {
  code: 'overtaken',
  message: 'the hub delivered it only after a later command had been pushed, so it was not sent',
};

const NO_DEADLINES = {
  code: 'unsupported',
  message:
    "the device's queue cannot be read, so the connector cannot keep a deadline; send it with no expiry, or with TTS, " +
    'check tts.url and that the API key has RIGHT_APPLICATION_TRAFFIC_READ',
};

/** A `replace` waits for nothing, and would have withdrawn the command had it come in time. */
function whyPassed(later: Command[]): Reason {
  const replacing = later.find(({ downlink }) => downlink?.queue === 'replace');
  return replacing ? replacedReason(replacing) : OVERTAKEN;
}

interface Parts {
  ledger: Ledger;
  directory: Directory;
  random: Random;
  log: Log;
}

/** Hands one command to the network server. The caller has the queue's lock. */
export class Pusher {
  constructor(private readonly parts: Parts) {}

  /** `earlier` are the device's open commands before this one. */
  async push(queue: DeviceQueue, command: Command, downlink: Downlink, earlier: Command[]): Promise<void> {
    const { rows, lock, clock } = queue;
    if (!(await this.isInTurn(queue, command))) return;
    const pushId = randomBytes(6).toString('hex');
    const obstacle = await this.whyRefused(queue, command, downlink).then(
      (reason): Event | undefined => reason && { type: 'refuse', reason },
      (error: unknown) => this.postponed(queue, command, pushId, toConnectorError(error), 'no'),
    );
    if (obstacle) {
      await rows.apply(command, obstacle);
      return;
    }

    const replaces = replacesQueue(command) ? earlier.map(({ id }) => id) : undefined;
    const before = replaces && earlier.some(mayHaveArrived) ? await readBefore(queue, command) : undefined;
    await lock.keep();
    const marked = before ? await markRemoval(queue, before) : [];
    // A push is not idempotent, so the ledger hears of it first.
    const pushing = await this.claim(queue, command, {
      type: 'pushing',
      pushId,
      replaces,
      lastFrame: lastFrameOf(queue.lastRead.radio),
      busyUntilMs: clock.now() + CALL_MS,
    });
    const event = pushing && (await this.send(queue, pushing, downlink, pushId));
    const taken = event?.type === 'queued' || (event?.type === 'pushed' && event.result === 'queued');
    await lookAfterRemoval(queue, taken ? marked : [], async () => {
      if (event) await rows.applySurely(command, event);
      await endRemoval(queue, marked, taken);
    });
  }

  /** Its reads also find an outage, into which a push would leave the command in doubt. */
  private async whyRefused(
    queue: DeviceQueue,
    command: Command,
    downlink: Downlink,
  ): Promise<Reason | undefined> {
    const { network } = queue;
    const isNew = !command.arrived;
    if (command.deadlineMs !== undefined && isNew && (await network.list(command.device)) === 'unreadable')
      return NO_DEADLINES;
    const [radio, formatter] = await Promise.all([
      freshRadio(queue, command.device),
      needsFormatter(downlink) && isNew ? network.formatter(command.device) : undefined,
    ]);
    if (isForPredecessor(command, radio ?? { knownEui: (await this.parts.directory.get(command))?.devEui }))
      return REPLACED;
    const message = whyUnencodable(downlink, formatter);
    return message === undefined ? undefined : { code: 'empty_frame', message };
  }

  /** False when it has to wait for an earlier message of the hub's, or has been passed by a later one. */
  private async isInTurn({ rows, lock, clock }: DeviceQueue, command: Command): Promise<boolean> {
    const position = positionOf(command);
    if (!position || mayHaveArrived(command)) return true;
    const again = lock.last?.sequenceNumber === position.sequenceNumber && command.push !== undefined;
    if (again || follows(lock.last, position)) {
      lock.last = position;
      return true;
    }
    const known = (await this.parts.ledger.ofDevice(command, MAX_ROWS_SEARCHED)).map(({ value }) => value);
    // An earlier message that was recorded after the rows were read closes the gap, but must go first.
    if (known.some((each) => isOpen(each) && !rows.has(each.id)))
      throw new ConnectorError('queue_busy', 'another command has just been recorded', { retryable: true });
    const verdict = turnOf(command, lock.last, known, clock.now());
    if (verdict.turn === 'later') await rows.apply(command, { type: 'gap', untilMs: verdict.untilMs });
    else if (verdict.turn === 'missed')
      await rows.apply(command, { type: 'refuse', as: 'withdrawn', reason: whyPassed(verdict.by) });
    else await lock.skipTo(laterOf(lock.last, position));
    return verdict.turn === 'now';
  }

  /** A write whose answer is lost may have worked, and must not leave a push in doubt that was never made. */
  private async claim(
    { rows, clock }: DeviceQueue,
    command: Command,
    event: Event & { type: 'pushing' },
  ): Promise<Command | undefined> {
    const { pushId } = event;
    try {
      const claimed = (await rows.claim(command, event)).command;
      return claimed.state === 'pushing' && claimed.push?.id === pushId ? claimed : undefined;
    } catch (error) {
      const failure = { pushId, reason: reasonOf(error), notBeforeMs: clock.now() };
      await rows.applySurely(command, { type: 'pushFailed', arrival: 'no', ...failure });
      throw error;
    }
  }

  private async send(
    queue: DeviceQueue,
    command: Command,
    downlink: Downlink,
    pushId: string,
  ): Promise<Event> {
    const [{ network }, { id, device, hubMessage }] = [queue, command];
    const ids = [COMMAND_PREFIX + id, PUSH_PREFIX + pushId];
    if (hubMessage) ids.push((LOCK_TOKEN_PREFIX + hubMessage.lockToken).slice(0, 100));
    // TTS would put a nacked downlink behind later ones, so the attempts are ours wherever we hear of nacks.
    const item = toTtsDownlink(network.reportsEvents ? { ...downlink, maxAttempts: 1 } : downlink, ids);
    try {
      const result = await network.push(device, replacesQueue(command) ? 'replace' : 'push', item);
      if (result !== 'queued' || !needsFormatter(downlink) || command.arrived) {
        return { type: 'pushed', pushId, result, verified: true };
      }
      // TTS answers 200 even when the formatter has made nothing of the payload.
      const own = itemOf(command, await network.list(device).catch(() => []));
      return own
        ? { type: 'queued', pushId, empty: !own.frm_payload, base64: own.frm_payload }
        : { type: 'pushed', pushId, result, verified: false };
    } catch (thrown) {
      const error = toConnectorError(thrown);
      const code = (error instanceof TtsError && !error.retryable && error.errorName) || error.code;
      if (!error.retryable)
        return { type: 'failed', pushId, reason: explained({ code, message: error.message }, downlink) };
      const doubtful = hasCode(error, 'push_unknown', 'unexpected');
      const arrival = hasCode(error, 'push_denied') ? 'denied' : doubtful ? 'perhaps' : 'no';
      return this.postponed(queue, command, pushId, error, arrival);
    }
  }

  private postponed(
    { clock }: DeviceQueue,
    { id, application, device, refusals }: Command,
    pushId: string,
    error: ConnectorError,
    arrival: 'no' | 'denied' | 'perhaps',
  ): Event {
    const { random, log } = this.parts;
    log.warn('push_failed', { application, device, commandId: id, ...reasonOf(error) });
    const notBeforeMs =
      clock.now() + (error.retryAfterMs ?? backoffMs(refusals + 1, SECOND_MS, MINUTE_MS, random));
    return { type: 'pushFailed', pushId, arrival, reason: reasonOf(error), notBeforeMs };
  }
}
