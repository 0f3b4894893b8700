import type { Delivery, HubMessage } from '../../features/commands/command';
import { valueOf } from '../../features/commands/names';
import { parseCloudMessage, type ParsedCommand } from '../../features/commands/parse';
import { digest, type Request } from '../../features/commands/request';
import { SETTLE_MARGIN_MS } from '../../features/commands/settlement';
import type { Application, CommandSettings, SettleOn } from '../../features/config/settings';
import { DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS } from '../../helpers/time';
import type { CloudMessage } from '../../systems/azure/cloud-message';

/** A hub's lifetime for messages unless it is changed, and the longest that it allows. */
const USUAL_LIFETIME_MS = HOUR_MS;
const MAX_LIFETIME_MS = 2 * DAY_MS;
/** IoT Central gives this lifetime to each queued command, and its users cannot choose another. */
const CENTRAL_LIFETIME_MS = DAY_MS;

/** The hub shows only an expiry that the sender has set. A delivery after `hubLifetimeSeconds` disproves that setting. */
function lifetimeOf(
  { expiresAtMs, enqueuedAtMs: givenMs }: CloudMessage,
  { hubLifetimeSeconds }: CommandSettings,
  nowMs: number,
): Pick<HubMessage, 'expiresAtMs' | 'mayExpireAtMs'> {
  if (expiresAtMs !== undefined) return { expiresAtMs };
  const enqueuedAtMs = givenMs ?? nowMs;
  const statedMs = enqueuedAtMs + (hubLifetimeSeconds ?? 0) * SECOND_MS;
  if (hubLifetimeSeconds !== undefined && statedMs > nowMs) return { expiresAtMs: statedMs };
  return { expiresAtMs: nowMs + MAX_LIFETIME_MS, mayExpireAtMs: enqueuedAtMs + USUAL_LIFETIME_MS };
}

/** An expiry that the sender has chosen, unless it only shows a default lifetime. */
function deadlineOf(
  { expiresAtMs, enqueuedAtMs = NaN, properties }: CloudMessage,
  via: Delivery['via'],
  { hubLifetimeSeconds }: CommandSettings,
  mayBeCentral: boolean,
): number | undefined {
  const lifetimeMs = (expiresAtMs ?? NaN) - enqueuedAtMs;
  // Over AMQP a hub may show its default lifetime. That is exact, while a sender counts from its own clock.
  const isHubs =
    via === 'amqp' &&
    lifetimeMs === (hubLifetimeSeconds ? hubLifetimeSeconds * SECOND_MS : USUAL_LIFETIME_MS);
  const isCentrals =
    mayBeCentral &&
    valueOf(properties, 'method-name') !== undefined &&
    Math.abs(lifetimeMs - CENTRAL_LIFETIME_MS) < MINUTE_MS;
  return isHubs || isCentrals ? undefined : expiresAtMs;
}

function settleOnOf(parsed: ParsedCommand, settings: CommandSettings): SettleOn {
  if ('refusal' in parsed) return 'queued';
  return parsed.settleOn ?? settings.settleOn ?? (parsed.downlink.confirmed ? 'ack' : 'queued');
}

/** What a cloud-to-device message asks for. Message ids are optional and lock tokens change, so neither is the key. */
export function cloudRequest(
  message: CloudMessage,
  way: Pick<Delivery, 'via' | 'earlierLockedUntilMs'>,
  { commands: settings, dps }: Pick<Application, 'commands' | 'dps'>,
  nowMs: number,
): Request {
  // IoT Central gives out neither connection string.
  const mayBeCentral = dps !== undefined && !dps.hubConnectionString && !dps.serviceConnectionString;
  const { lockToken, sequenceNumber, enqueuedAtMs, messageId } = message;
  const parsed = parseCloudMessage(message.properties, message.body, settings);
  // HTTPS may give the time in whole seconds, and the key must not depend on the protocol.
  const second = enqueuedAtMs === undefined ? '' : Math.floor(enqueuedAtMs / SECOND_MS) * SECOND_MS;
  const key =
    sequenceNumber === undefined
      ? digest(enqueuedAtMs, message.expiresAtMs, messageId, parsed)
      : `${sequenceNumber}@${second}`;
  const lifetime = lifetimeOf(message, settings, nowMs);
  const { expiresAtMs } = lifetime;
  const hubMessage: HubMessage = {
    ...way,
    ...lifetime,
    lockToken,
    count: message.deliveryCount + 1,
    lockedAtMs: nowMs,
    maxDeliveries: settings.maxDeliveryCount,
    endsAtMs: Math.round(expiresAtMs - Math.min(SETTLE_MARGIN_MS[way.via], (expiresAtMs - nowMs) / 2)),
    whenEnds: settings.whenHoldEnds,
    settleOn: settleOnOf(parsed, settings),
  };
  return {
    origin: 'c2d',
    key,
    parsed,
    messageId,
    sequenceNumber,
    enqueuedAtMs,
    pushByMs: expiresAtMs,
    deadlineMs: deadlineOf(message, way.via, settings, mayBeCentral),
    hubMessage,
  };
}
