import { ConnectorError, hasCode, type Reason, reasonOf } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import { type Clock, withDeadline } from '../../helpers/time';
import { RECOVERED_PROPERTY, type Telemetry } from '../../systems/azure/telemetry';
import { correlationIdOf, parseMessage, type TtsMessage } from '../../systems/tts/message';
import type { Commands } from '../commands/commands';
import { commandEventOf } from '../commands/events';
import type { Poller } from '../commands/poller';
import type { UnrecordedNews } from '../commands/unrecorded-news';
import { requireApplication } from '../config/load';
import type { Config } from '../config/settings';
import type { Admission, Heard } from '../devices/admission';
import { policyOf } from '../devices/policy';
import type { DeviceRecord, DeviceRef } from '../devices/record';
import { type Job, newJob, waitingSinceMsOf } from '../retry/jobs';
import type { TwinReports } from '../twins/reports';
import type { Attempt } from '../uplink/destination';
import type { Forwarder, OwnTelemetry } from '../uplink/forwarder';
import { telemetryOf } from '../uplink/mapper';
import type { Observer, UplinkEvent } from '../uplink/observer';
import { receivedAtMsOf, whySkipped } from '../uplink/telemetry';
import type { Transformer } from '../uplink/transform/transformer';

const POLL_WAIT_MS = 3000;
/** More would not be through by the forward deadline, and would then all be sent again. */
const MAX_LIVE_MESSAGES = 17;

/** A TTS message of a known application, from any source. */
export interface Arrival {
  application: string;
  message: TtsMessage;
  /** As it came. This is what is queued. */
  text: string;
  arrivedAtMs: number;
  /** Its source offers it again after a failure, so a failure is no loss. */
  comesAgain?: boolean;
  /** The catch-up has fetched it, so later uplinks of its device may have come already. */
  recovered?: boolean;
}

export type Outcome = { result: 'delivered' | 'recorded' } | { result: 'skipped' | 'queued'; reason: Reason };

interface Parts {
  config: Config;
  admission: Admission;
  forwarder: Forwarder;
  transformer: Transformer;
  commands: Commands;
  poller: Poller;
  observer: Observer;
  twinReports: Pick<TwinReports, 'heard'>;
  unrecordedNews: UnrecordedNews;
  receipts: { keep(arrival: Arrival): void };
  clock: Clock;
}

type Handled = Outcome & { telemetry?: Telemetry };

/** Whether an uplink of a device that is not served becomes a dead letter. Otherwise it is skipped. */
type IsOwed = (device: DeviceRecord) => boolean;

const never: IsOwed = () => false;
/** It may have been answered 202 while the device was served. */
const ifOnceServed: IsOwed = ({ everEnabled }) => everEnabled === true;
/** A deleted device says nothing more, so its stored uplinks are from before. One that is switched off goes on. */
const ifServedAndDeleted: IsOwed = (device) => ifOnceServed(device) && device.removed === true;

export interface Recovery {
  /** A failure with one of these codes is not queued. */
  thrown: string[];
  /** Nobody reads the pass's report, so the uplinks of a deleted device are kept as dead letters. */
  unattended: boolean;
}

const skipped = (code: string, message: string): Outcome => ({
  result: 'skipped',
  reason: { code, message },
});

/** The one way that every message takes, whether from a webhook, from MQTT, from the catch-up or out of the retry queue. */
export class Pipeline {
  constructor(private readonly parts: Parts) {}

  /** Handles it within the forward deadline, or else queues it. Throws only when neither worked. */
  async accept(arrival: Arrival, log: Log): Promise<Outcome> {
    const { forwarder } = this.parts;
    const { application, message, text, arrivedAtMs } = arrival;
    const ref = { application, device: message.end_device_ids.device_id };
    let outcome: Handled;
    try {
      outcome = await forwarder.nowOrLater<Handled>(
        arrivedAtMs,
        (attempt) => this.handle(arrival, attempt, 'live', never),
        () => newJob('message', ref, arrivedAtMs, text),
      );
    } catch (error) {
      if (arrival.comesAgain) throw error;
      this.keepNews(ref, message);
      const reason = reasonOf(error);
      log.error('message_lost', { ...ref, correlationId: correlationIdOf(message), ...reason });
      this.observe(arrival, { result: 'lost', reason }, true);
      throw error;
    }
    this.parts.receipts.keep(arrival);
    this.observe(arrival, outcome, true);
    if (outcome.result === 'queued') {
      this.keepNews(ref, message);
      log.warn('message_queued', { ...ref, correlationId: correlationIdOf(message), ...outcome.reason });
    } else if (message.uplink_message && this.polls(ref)) {
      await this.poll(ref, arrivedAtMs).catch((error: unknown) =>
        log.warn('poll_failed', { ...ref, ...reasonOf(error) }),
      );
    }
    return outcome;
  }

  /** Nobody is waiting, so it has no deadline of its own. */
  async recover(stored: Arrival, { thrown, unattended }: Recovery): Promise<Outcome> {
    const { forwarder, receipts } = this.parts;
    const arrival = { ...stored, recovered: true };
    const { application, message, text, arrivedAtMs } = arrival;
    const queue = async (error: unknown): Promise<Outcome> => {
      if (hasCode(error, ...thrown)) throw error;
      const reason = reasonOf(error);
      const job = newJob(
        'message',
        { application, device: message.end_device_ids.device_id },
        arrivedAtMs,
        text,
      );
      await forwarder.later({ ...job, recovered: true, reason });
      return { result: 'queued', reason };
    };
    const attempt = { abandoned: false, sinceMs: arrivedAtMs };
    const outcome = await this.handle(
      arrival,
      attempt,
      'recovered',
      unattended ? ifServedAndDeleted : never,
    ).catch(queue);
    receipts.keep(arrival);
    this.observe(arrival, outcome, true);
    return outcome;
  }

  /** One try at a job from the retry queue. */
  async perform(job: Job, text: string): Promise<void> {
    const { forwarder, poller } = this.parts;
    const attempt = { abandoned: false, sinceMs: waitingSinceMsOf(job) };
    if (job.kind === 'poll') return poller.poll(job);
    if (job.kind === 'telemetry') return forwarder.sendFor(job, JSON.parse(text) as OwnTelemetry, attempt);
    const arrival = {
      application: job.application,
      message: parseMessage(text),
      text,
      arrivedAtMs: job.arrivedAtMs,
      recovered: job.recovered,
    };
    const outcome = await this.handle(arrival, attempt, job.recovered ? 'recovered' : 'queued', ifOnceServed);
    this.observe(arrival, outcome, false);
    if (outcome.result === 'delivered' && !job.recovered && this.polls(job)) {
      await forwarder.later(newJob('poll', job, this.parts.clock.now())).catch(() => undefined);
    }
  }

  private keepNews(ref: DeviceRef, message: TtsMessage): void {
    const news = commandEventOf(message);
    if (news) this.parts.unrecordedNews.keep(ref, news.id, news.event);
  }

  /** The uplink is already safe, so its answer waits only so long for the poll, or for the queueing of it. */
  private async poll(ref: DeviceRef, arrivedAtMs: number): Promise<void> {
    const { forwarder, poller, clock } = this.parts;
    const polled = forwarder.nowOrLater(
      arrivedAtMs,
      () => poller.poll(ref),
      () => newJob('poll', ref, arrivedAtMs),
    );
    await withDeadline(polled, Math.max(0, arrivedAtMs + POLL_WAIT_MS - clock.now()), 'the poll');
  }

  private polls({ application: id, device }: DeviceRef): boolean {
    const application = this.parts.config.applications.get(id);
    return application !== undefined && this.parts.poller.takeTurn(application, device, 'webhook');
  }

  private async handle(
    arrival: Arrival,
    attempt: Attempt,
    way: Heard['way'],
    isOwed: IsOwed,
  ): Promise<Handled> {
    const { config, admission, forwarder, transformer, commands, twinReports } = this.parts;
    const { message } = arrival;
    const news = commandEventOf(message);
    if (news) {
      const ref = { application: arrival.application, device: message.end_device_ids.device_id };
      const known = await commands.notify(ref, news.id, news.event);
      return known
        ? { result: 'recorded' }
        : skipped('unknown_command', 'the ledger has no such command of this device');
    }
    const why = whySkipped(message);
    const twinned = config.applications.get(arrival.application)?.twin.enabled;
    const tellsOfDevice =
      twinned && (message.uplink_message ?? message.join_accept ?? message.location_solved);
    if (why && !tellsOfDevice) return skipped('not_telemetry', why);

    const application = requireApplication(config, arrival.application);
    const atMs = Math.min(arrival.arrivedAtMs, receivedAtMsOf(message, arrival.arrivedAtMs));
    const isFromTts = way === 'live' && arrival.comesAgain === true;
    const device = await admission.admit(application, { message, atMs, way, isFromTts });
    // What it sent before its identity changed hands is still its own. Only TTS's own copy has a time to trust.
    const sentAtMs = way === 'recovered' ? atMs : arrival.arrivedAtMs;
    const wasOwner = device.assignment && sentAtMs < (device.handedOverAtMs ?? 0);
    const { whyNot, modelId } = policyOf(
      application,
      wasOwner ? { ...device, removed: undefined, handedOverAtMs: undefined } : device,
    );
    if (whyNot && !why && isOwed(device)) throw new ConnectorError('not_served', whyNot);
    if (whyNot) return skipped('not_served', whyNot);
    if (twinned) twinReports.heard(device, message, arrival.arrivedAtMs);
    if (why) return skipped('not_telemetry', why);
    const how = {
      settings: application.telemetry,
      device: { modelId, versionIds: device.versionIds },
      transformer,
      attempt,
    };
    const messages = await telemetryOf(message, how, arrival.arrivedAtMs);
    if (messages.length === 0) return skipped('not_telemetry', 'its transform gave null or []');
    if (way === 'live' && messages.length > MAX_LIVE_MESSAGES) {
      throw new ConnectorError('transform_delayed', `its ${messages.length} messages go by the retry queue`, {
        retryable: true,
      });
    }
    if (arrival.recovered) for (const { properties } of messages) properties[RECOVERED_PROPERTY] = 'True';
    await forwarder.sendAll(application, device, messages, attempt);
    return { result: 'delivered', telemetry: messages[0] };
  }

  private observe(
    arrival: Arrival,
    outcome: Handled | { result: 'lost'; reason: Reason },
    firstSight: boolean,
  ): void {
    const { application, message, arrivedAtMs, recovered } = arrival;
    const { result } = outcome;
    if (!message.uplink_message || result === 'recorded') return;
    const device = message.end_device_ids.device_id;
    const { reason, telemetry } = outcome as Pick<UplinkEvent, 'reason' | 'telemetry'>;
    const atMs = recovered ? Math.min(arrivedAtMs, receivedAtMsOf(message, arrivedAtMs)) : arrivedAtMs;
    this.parts.observer.uplink({
      heard: { uplink: message.uplink_message, atMs },
      application,
      device,
      result,
      firstSight,
      recovered,
      arrivedAtMs,
      telemetry,
      reason,
    });
  }
}
