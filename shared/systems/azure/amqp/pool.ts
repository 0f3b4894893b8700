import pLimit from 'p-limit';
import type { ConnectorError } from '../../../helpers/errors';
import { RateLimiter } from '../../../helpers/rate-limiter';
import { backoffMs, SECOND_MS, sleep } from '../../../helpers/time';
import { type ConnectionOwner, type HubAddress, HubConnection } from './connection';
import { linkDown } from './failures';
import type { LinkSettings } from './settings';

/** With 100 full connections these make 128, the outbound ports that an instance has for one destination. */
const MAX_SMALL_CONNECTIONS = 24;
const MAX_ISOLATED_ATTEMPTS = 4;
/** Just under the hub's throttle, so that jitter on the way does not trip it. */
const SHARE_OF_THROTTLE = 0.95;

const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 10 * SECOND_MS;

/** The connections to one hub, and the rate at which devices join them. */
export class HubPool implements ConnectionOwner {
  readonly limiter: RateLimiter;
  /** Whether this hub has been seen to close a whole connection because of one device. */
  closesOnDeviceError = false;
  private readonly connections = new Set<HubConnection>();
  private readonly isolatedAttempts = pLimit(MAX_ISOLATED_ATTEMPTS);
  /** Aborted, with an error, to reject all devices that are waiting to attach. */
  private waiting = new AbortController();
  private failedOpens = 0;
  private pausedUntilMs = 0;

  constructor(
    private readonly address: HubAddress,
    private readonly settings: LinkSettings,
  ) {
    this.limiter = new RateLimiter(settings.clock, settings.connectionsPerSecond * SHARE_OF_THROTTLE);
  }

  get size(): number {
    return this.connections.size;
  }

  /** Resolves when a device may attach. A link that is no longer open is rejected, and does not count. */
  acquire(isOpen: () => boolean): Promise<void> {
    const { signal } = this.waiting;
    return this.limiter.acquire(async (delayMs) => {
      if (delayMs > 0) await sleep(this.settings.clock, delayMs, signal);
      signal.throwIfAborted();
      if (!isOpen()) throw linkDown();
    });
  }

  /**
   * A connection with room. At isolation level 0 it is a full-sized connection, at 1 a small one, and at 2 the
   * device's own. That singles out a device which makes the hub close connections.
   */
  connectionFor(isolationLevel: number): HubConnection {
    const full = this.settings.devicesPerConnection;
    const capacity = [full, Math.ceil(Math.sqrt(full))][isolationLevel] ?? 1;
    const all = [...this.connections];
    const found = all.find((connection) => connection.capacity === capacity && connection.hasRoom);
    if (found) return found;
    const small = all.filter((connection) => connection.capacity < full).length;
    return capacity < full && small >= MAX_SMALL_CONNECTIONS ? this.connectionFor(0) : this.add(capacity);
  }

  /** Runs `attempt` on a connection of its own, where a refusal affects no other device. */
  attemptAlone(isOpen: () => boolean, attempt: (connection: HubConnection) => Promise<void>): Promise<void> {
    return this.isolatedAttempts(async () => {
      if (isOpen()) await this.acquire(isOpen);
      if (!isOpen()) throw linkDown();
      await attempt(this.add(1));
    });
  }

  close(): void {
    this.waiting.abort(linkDown());
    for (const connection of this.connections) connection.drop();
  }

  onOpen(): void {
    this.failedOpens = 0;
  }

  /** The devices that are waiting to attach fail too, so that they show the cause and can move to another hub. */
  onOpenFailed(error: ConnectorError): void {
    const { clock, random } = this.settings;
    if (clock.now() < this.pausedUntilMs) return;
    this.failedOpens += 1;
    const pauseMs = backoffMs(this.failedOpens, FIRST_PAUSE_MS, MAX_PAUSE_MS, random);
    this.pausedUntilMs = clock.now() + pauseMs;
    this.limiter.pause(pauseMs);
    this.waiting.abort(error);
    this.waiting = new AbortController();
  }

  onClosedByDeviceError(): void {
    this.closesOnDeviceError = true;
  }

  onGone(connection: HubConnection): void {
    this.connections.delete(connection);
  }

  private add(capacity: number): HubConnection {
    const connection = new HubConnection(this.address, capacity, this.settings, this);
    this.connections.add(connection);
    return connection;
  }
}
