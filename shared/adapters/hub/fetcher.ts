import type { Command, HubMessage } from '../../features/commands/command';
import type { Request } from '../../features/commands/request';
import { requireApplication } from '../../features/config/load';
import type { Application } from '../../features/config/settings';
import { policyOf } from '../../features/devices/policy';
import { type Recipient, recipientOf, recordFor } from '../../features/devices/recipient';
import { deviceKey, type DeviceRef } from '../../features/devices/record';
import { cached } from '../../helpers/cache';
import { KeyedMutex } from '../../helpers/concurrency';
import { ConnectorError, hasCode } from '../../helpers/errors';
import { RateLimiter } from '../../helpers/rate-limiter';
import { SECOND_MS, sleep, systemClock } from '../../helpers/time';
import { LOCK_MS, type Settlement } from '../../systems/azure/cloud-message';
import type { HubIdentity } from '../../systems/azure/identity';
import { cloudRequest } from './cloud-request';
import type { HubParts } from './provisioner';

/** A device's queue in the hub holds no more. */
const MAX_MESSAGES = 50;
const MAX_LIMITER_WAIT_MS = SECOND_MS;
const BURST_SECONDS = 3;

/** Fetches commands into the ledger over HTTPS, so that any instance can fetch a message and any other can settle it. */
export class Fetcher {
  private readonly mutex = new KeyedMutex();
  private readonly limiters = new Map<string, RateLimiter>();

  constructor(private readonly parts: HubParts) {}

  /** A lock that has run out is taken anew by a poll, and the message settled on the next round. */
  async settle(
    command: Command,
    message: HubMessage,
    settlement: Settlement,
  ): Promise<'settled' | 'lockLost' | 'elsewhere'> {
    const { inbox, clock } = this.parts;
    if (message.lockedAtMs === undefined || clock.now() - message.lockedAtMs >= LOCK_MS) {
      await this.fetch(command);
      return 'elsewhere';
    }
    const found = await this.identityOf(command, command);
    if (!found) return 'elsewhere';
    return (await inbox.settle(found.identity, message.lockToken, settlement)) ? 'settled' : 'lockLost';
  }

  /** Everything is recorded before anything is pushed, so that the ledger can put the commands in the hub's order. */
  fetch(ref: DeviceRef, fetched = { count: 0 }): Promise<void> {
    const { config, inbox, clock } = this.parts;
    return this.mutex.run(deviceKey(ref), async () => {
      const application = requireApplication(config, ref.application);
      const found = await this.identityOf(ref);
      while (found && fetched.count < MAX_MESSAGES) {
        const { identity, recipient } = found;
        const limiter = await this.acquire(identity);
        const message = await inbox.receive(identity).catch((error: unknown) => {
          if (hasCode(error, 'hub_throttled')) limiter.pause(2 * MAX_LIMITER_WAIT_MS);
          throw error;
        });
        if (!message) return;
        // Another poll may have an earlier message, and be slow to record it.
        const way = { via: 'https', earlierLockedUntilMs: clock.now() + LOCK_MS } as const;
        const request = cloudRequest(message, way, application, clock.now());
        await this.record(application, ref.device, { ...request, recipient });
        fetched.count += 1;
      }
    });
  }

  /** Waits for Storage for as long as the lock lasts, since the next poll would get the message behind this one. */
  private async record(application: Application, device: string, request: Request): Promise<void> {
    const { ledger, stopped } = this.parts;
    const endMs = systemClock.now() + LOCK_MS;
    for (;;) {
      try {
        await ledger.record(application, device, request);
        return;
      } catch (error) {
        if (!hasCode(error, 'storage_unavailable') || systemClock.now() >= endMs || stopped.aborted)
          throw error;
        await sleep(systemClock, SECOND_MS, stopped);
      }
    }
  }

  /** `undefined` for a device that is not served. A device that was served can still settle what was fetched for it. */
  private async identityOf(
    ref: DeviceRef,
    toSettle?: Command,
  ): Promise<{ identity: HubIdentity; recipient: Recipient } | undefined> {
    const { config, directory, provisioner } = this.parts;
    const application = requireApplication(config, ref.application);
    const current = await directory.get(ref);
    const record = current && recordFor(application, current, toSettle?.recipient);
    if (!record || (!(toSettle && record.assignment) && policyOf(application, record).whyNot))
      return undefined;
    const identity = await provisioner.identity(application, record);
    // The device may have been given another identity just now.
    const used = record.assignment?.deviceId === identity.deviceId ? record : (directory.warm(ref) ?? record);
    return { identity, recipient: recipientOf(application, used) };
  }

  private async acquire({ hub }: HubIdentity): Promise<RateLimiter> {
    const { clock, config } = this.parts;
    const perSecond = config.tuning.receivesPerMinute / 60;
    const limiter = cached(
      this.limiters,
      hub,
      () => new RateLimiter(clock, perSecond, Math.ceil(perSecond * BURST_SECONDS)),
    );
    const waitMs = limiter.reserve(MAX_LIMITER_WAIT_MS);
    if (waitMs === undefined) {
      throw new ConnectorError('poll_throttled', `polls of ${hub} are at tuning.receivesPerMinute`);
    }
    if (waitMs > 0) await sleep(clock, waitMs);
    return limiter;
  }
}
