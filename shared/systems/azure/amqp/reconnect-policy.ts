import type { ConnectorError } from '../../../helpers/errors';
import { backoffMs, MINUTE_MS, type Random, SECOND_MS } from '../../../helpers/time';
import { isDeviceError, SharedConnectionClosed } from './failures';

interface Backoff {
  firstMs: number;
  maxMs: number;
  /** A link that stayed up for this long starts afresh. */
  stableMs: number;
}

/** The pool's rate limiter already protects the hub from these retries, so the pauses are short. */
const TEMPORARY: Backoff = { firstMs: 250, maxMs: 5 * SECOND_MS, stableMs: MINUTE_MS };
const UNCLEAR: Backoff = { firstMs: SECOND_MS, maxMs: 2 * MINUTE_MS, stableMs: MINUTE_MS };
/** Nothing changes until someone acts. */
const LASTING: Backoff = { firstMs: 5 * SECOND_MS, maxMs: 5 * MINUTE_MS, stableMs: MINUTE_MS };
/** Each attach takes the link from the other client, so staying up for a short time proves nothing. */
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

/** Decides from a device's failures when it attaches next, and with how many others it shares a connection. */
export class ReconnectPolicy {
  /** The hub may refuse the device again, and close the whole connection because of it. */
  mayBeRefused = false;
  private closes = 0;
  /** Counted for each back-off, so that a long outage does not lengthen the pause after another kind of failure. */
  private failures: Map<Backoff, number> | undefined;

  /** Rises as the hub closes this device's connections for no known cause. A higher level has smaller connections. */
  get isolationLevel(): number {
    return Math.floor(this.closes);
  }

  resetIsolation(): void {
    this.closes = 0;
  }

  /** Notes a failure of a link that had been up for `upMs`, and gives the pause before the next attach. */
  pauseAfter(error: ConnectorError, upMs: number, random: Random): number {
    const shared = error instanceof SharedConnectionClosed ? error : undefined;
    if (shared?.involvement === 'busy' || isDeviceError(error)) this.mayBeRefused = true;
    // A close without a device's error is most often the hub's own upgrade, so it takes two to raise the level.
    if (shared?.involvement === 'possible') this.closes += isDeviceError(shared.reason) ? 1 : 0.5;

    this.failures ??= new Map();
    for (const kind of this.failures.keys()) if (upMs >= kind.stableMs) this.failures.delete(kind);
    const backoff = BACKOFFS.get(error.code) ?? UNCLEAR;
    const attempt = (this.failures.get(backoff) ?? 0) + 1;
    this.failures.set(backoff, attempt);
    const askedMs = (error.retryAfterMs ?? 0) * (1 + random() / 10);
    return Math.max(askedMs, backoffMs(attempt, backoff.firstMs, backoff.maxMs, random));
  }
}
