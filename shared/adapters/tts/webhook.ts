import { timingSafeEqual } from 'node:crypto';
import type { SecretRef } from '../../features/config/settings';
import type { Arrival } from '../../features/pipeline/arrival';
import type { IntakeParts } from '../../features/pipeline/intake';
import { Deadline } from '../../helpers/deadline';
import { ConnectorError, type Reason, reasonOf } from '../../helpers/errors';
import type { JsonObject } from '../../helpers/json';
import type { Log } from '../../helpers/log';
import { decodeText } from '../../helpers/text';
import { withDeadline } from '../../helpers/time';
import { MAX_MESSAGE_BYTES, missingIds, parseMessage } from '../../systems/tts/message';

export const SECRET_HEADER = 'X-Webhook-Secret';

/** The device in the message with which `setup` and `doctor` try a secret. */
export const CHECK_DEVICE = 'ttn-azure-check';

/** The routes of the older Functions connector. */
export const LEGACY_ROUTES = ['Uplink', 'Queued', 'Sent', 'Ack', 'Nack', 'Failed'];

/**
 * TTS hangs up after 5 s, and a restarting worker may have kept it waiting for one of them. Work that is
 * still going on when we answer carries on behind.
 */
const ANSWER_MS = 3800;
const MIN_QUEUEING_MS = 500;

export interface WebhookRequest {
  body: Buffer;
  /** `functionKey`: the Functions host has already checked the caller. */
  proof: { secret: string | null } | 'functionKey';
}

export interface Answer {
  status: number;
  body: JsonObject;
}

const refusal = (status: number, { code, message }: Reason): Answer => ({
  status,
  body: { error: code, message },
});

const UNAUTHORIZED = {
  code: 'unauthorized',
  message: `the application is not in the configuration, or ${SECRET_HEADER} is not its webhookSecret`,
};

/** The time taken says nothing of the secret's bytes. */
const isSecret = (given: Buffer, secret: Buffer): boolean => {
  const fits = given.length === secret.length;
  return timingSafeEqual(fits ? given : secret, secret) && fits;
};

/** A secret of several lines is several secrets, as during a rotation. The first is the newest. */
export const linesOf = (secret: string): string[] =>
  secret
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean);

/** For a body that cannot be used. TTS writes the ids first. */
const applicationNamedIn = (body: Buffer): string | undefined =>
  /"application_id"\s*:\s*"([^"]+)"/.exec(body.toString('latin1', 0, 1024))?.[1];

/** Every TTS message type, on one route. No URL in a request is ever called. */
export class Webhook {
  private readonly accepted = new Map<SecretRef, { secrets: string; lines: Buffer[] }>();

  constructor(private readonly parts: IntakeParts) {}

  async handle({ body, proof }: WebhookRequest, log: Log): Promise<Answer> {
    let arrival: Arrival;
    try {
      arrival = this.read(body);
    } catch (error) {
      const reason = reasonOf(error);
      log.warn('message_refused', { ...reason });
      this.countRefusal(applicationNamedIn(body), reason);
      return refusal(reason.code === 'too_large' ? 413 : 400, reason);
    }
    const answer = this.accept(arrival, proof, log);
    const queueingMs = Math.max(ANSWER_MS - this.parts.config.tuning.forwardDeadlineMs, MIN_QUEUEING_MS);
    try {
      // Past its deadline the message is being queued, for which the rest of the time to answer is left.
      return await arrival.deadline
        .race(answer)
        .catch(() => withDeadline(answer, queueingMs, 'the connector'));
    } catch (error) {
      // The cause may name the set-up, and the caller may be a stranger, so it goes to the log alone.
      const { code } = reasonOf(error);
      return refusal(503, {
        code,
        message: "the message could be neither delivered nor queued; see the connector's log",
      });
    }
  }

  private read(body: Buffer): Arrival {
    const { clock, config } = this.parts;
    const arrivedAtMs = clock.now();
    const deadline = new Deadline(arrivedAtMs, config.tuning.forwardDeadlineMs);
    if (body.length > MAX_MESSAGE_BYTES)
      throw new ConnectorError('too_large', 'the message is larger than 1 MB');
    if (body.length === 0) {
      const why = 'the Functions host drops a chunked one, so send it with a Content-Length';
      throw new ConnectorError('not_json', `the body is empty; ${why}`);
    }
    const text = decodeText(body);
    const message = parseMessage(text);
    const application = message.end_device_ids.application_ids?.application_id;
    if (application === undefined) throw missingIds('application_ids');
    return { application, message, text, arrivedAtMs, origin: { kind: 'webhook' }, deadline };
  }

  private async accept(arrival: Arrival, proof: WebhookRequest['proof'], log: Log): Promise<Answer> {
    const { config, pipeline } = this.parts;
    const { application } = arrival;
    const entry = config.applications.get(application) ?? config.broken.get(application);
    let allowed = entry !== undefined;
    try {
      if (config.applications.size + config.broken.size === 0) {
        throw new ConnectorError('config_invalid', 'the configuration cannot be read');
      }
      if (proof !== 'functionKey')
        allowed = await this.authenticate(proof.secret ?? '', entry?.webhookSecret);
    } catch (error) {
      log.error('message_lost', { application: entry && application, ...reasonOf(error) });
      this.countRefusal(application, reasonOf(error));
      throw error;
    }
    if (!allowed) {
      // A stranger's ids must not each make a line of their own.
      log.warn('message_refused', {
        application: entry && application,
        claimed: application,
        ...UNAUTHORIZED,
      });
      if (arrival.message.end_device_ids.device_id !== CHECK_DEVICE)
        this.countRefusal(application, UNAUTHORIZED);
      return refusal(401, UNAUTHORIZED);
    }
    const outcome = await pipeline.accept(arrival, log);
    const { result } = outcome;
    const body: JsonObject = 'reason' in outcome ? { result, reason: outcome.reason.message } : { result };
    return { status: result === 'queued' ? 202 : 200, body };
  }

  private countRefusal(application = '', reason: Reason): void {
    const { config, observer } = this.parts;
    if (config.applications.has(application) || config.broken.has(application))
      observer.refused(application, reason);
  }

  private async authenticate(given: string, reference: SecretRef | undefined): Promise<boolean> {
    const { secrets } = this.parts;

    if (reference === undefined) return false;
    return (
      this.matches(given, reference, secrets.cached(reference) ?? (await secrets.get(reference))) ||
      this.matches(given, reference, await secrets.refresh(reference))
    );
  }

  private matches(given: string, reference: SecretRef, secrets: string): boolean {
    let known = this.accepted.get(reference);
    if (known?.secrets !== secrets)
      this.accepted.set(
        reference,
        (known = { secrets, lines: linesOf(secrets).map((line) => Buffer.from(line)) }),
      );
    const bytes = Buffer.from(given);
    return known.lines.filter((line) => isSecret(bytes, line)).length > 0;
  }
}
