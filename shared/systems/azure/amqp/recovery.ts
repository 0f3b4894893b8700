import type { ConnectorError } from '../../../helpers/errors';
import { backoffMs, MINUTE_MS, type Random, SECOND_MS } from '../../../helpers/time';
import { blamesDevice, SharedConnectionClosed } from './failures';

interface Backoff {
  firstMs: number;
  maxMs: number;
  /** A link that stayed up for this long starts afresh. */
  stableMs: number;
}

/** The pool's own pause and pace spare the hub here, so each device only has to get back in the queue. */
const TEMPORARY: Backoff = { firstMs: 250, maxMs: 5 * SECOND_MS, stableMs: MINUTE_MS };
const UNCLEAR: Backoff = { firstMs: SECOND_MS, maxMs: 2 * MINUTE_MS, stableMs: MINUTE_MS };
/** Nothing changes until someone acts. */
const LASTING: Backoff = { firstMs: 5 * SECOND_MS, maxMs: 5 * MINUTE_MS, stableMs: MINUTE_MS };
/** Each attach takes the link from the other client, so a short spell of peace proves nothing. */
const CONTESTED: Backoff = { firstMs: 30 * SECOND_MS, maxMs: 10 * MINUTE_MS, stableMs: 15 * MINUTE_MS };

const BACKOFFS = new Map([
  ['hub_unreachable', TEMPORARY],
  ['hub_throttled', TEMPORARY],
  ['connection_closed', TEMPORARY],
  ['link_moved', TEMPORARY],
  ['device_unknown', LASTING],
  ['device_disabled', LASTING],
  ['hub_quota', LASTING],
  ['hub_tier', LASTING],
  ['hub_suspended', LASTING],
  ['link_stolen', CONTESTED],
]);

/** What one device's failures mean for its next attach: when, and beside how many others. */
export class Recovery {
  /** The hub may refuse it again, and close the connection over it. */
  suspect = false;
  private closes = 0;
  /** Counted for each kind, so that a long outage does not lengthen the pause after something else. */
  private failures: Map<Backoff, number> | undefined;

  /** See `HubPool.connectionFor`. */
  get strikes(): number {
    return Math.floor(this.closes);
  }

  forgive(): void {
    this.closes = 0;
  }

  /** Notes a failure of a link that had been up for `upMs`, and gives the pause before the next attach. */
  pauseAfter(error: ConnectorError, upMs: number, random: Random): number {
    const shared = error instanceof SharedConnectionClosed ? error : undefined;
    if (shared?.suspicion === 'acting' || blamesDevice(error)) this.suspect = true;
    // A close that blames no device is most often the hub's own upgrade, so it takes two for a strike.
    if (shared?.suspicion === 'present') this.closes += blamesDevice(shared.reason) ? 1 : 0.5;

    this.failures ??= new Map();
    for (const kind of this.failures.keys()) if (upMs >= kind.stableMs) this.failures.delete(kind);
    const backoff = BACKOFFS.get(error.code) ?? UNCLEAR;
    const attempt = (this.failures.get(backoff) ?? 0) + 1;
    this.failures.set(backoff, attempt);
    const askedMs = (error.retryAfterMs ?? 0) * (1 + random() / 10);
    return Math.max(askedMs, backoffMs(attempt, backoff.firstMs, backoff.maxMs, random));
  }
}
