import { LRUCache } from 'lru-cache';
import { LOCK_MS, type Settlement } from '../azure/cloud-message';
import type { HubInbox } from '../azure/hub-inbox';
import type { HubIdentity } from '../azure/identity';
import { Pace, Turns } from '../concurrency';
import { requireApplication } from '../config/load';
import type { Application, Config } from '../config/settings';
import type { Directory } from '../devices/directory';
import { policyOf } from '../devices/policy';
import type { Provisioner } from '../devices/provisioner';
import { deviceKey, type DeviceRef } from '../devices/record';
import { ConnectorError, hasCode } from '../errors';
import { cached, upTo } from '../lazy';
import { type Clock, SECOND_MS, sleep, systemClock } from '../time';
import { cloudRequest, type Hold, type Request } from './command';
import type { Commands } from './commands';
import { parseCloudMessage } from './parse';

/** A device's queue in the hub holds no more. */
const MAX_MESSAGES = 50;
const MAX_PACE_WAIT_MS = SECOND_MS;
const BURST_SECONDS = 3;

interface Parts {
  config: Config;
  commands: Commands;
  directory: Directory;
  provisioner: Provisioner;
  inbox: HubInbox;
  clock: Clock;
  stopped: AbortSignal;
}

/** Fetches commands over HTTPS, which any instance can do and any other can settle. */
export class Poller {
  private readonly turns = new Turns();
  private readonly paces = new Map<string, Pace>();
  private readonly polledAtMs: LRUCache<string, number>;

  constructor(private readonly parts: Parts) {
    this.polledAtMs = new LRUCache(upTo(parts.config.tuning.cachedDevices));
  }

  /** Whether a device that has just spoken is to be polled by `trigger`. A yes starts its gap. */
  takeTurn({ id, commands }: Application, device: string, trigger: 'webhook' | 'hubEvents'): boolean {
    if (commands.mode !== 'poll' || commands.pollOn !== trigger) return false;
    const key = deviceKey({ application: id, device });
    const nowMs = this.parts.clock.now();
    if (nowMs - (this.polledAtMs.get(key) ?? -Infinity) < commands.minPollSeconds * SECOND_MS) return false;
    this.polledAtMs.set(key, nowMs);
    return true;
  }

  async poll(ref: DeviceRef): Promise<void> {
    const fetched = { count: 0 };
    try {
      await this.fetch(ref, fetched);
    } finally {
      if (fetched.count > 0) await this.parts.commands.tend(ref);
    }
  }

  /** A lock that has run out is taken anew by a poll, and the message settled on the next round. */
  async settle(
    ref: DeviceRef,
    hold: Hold,
    settlement: Settlement,
  ): Promise<'settled' | 'lockLost' | 'elsewhere'> {
    const { inbox, clock } = this.parts;
    if (hold.lockedAtMs === undefined || clock.now() - hold.lockedAtMs >= LOCK_MS) {
      await this.fetch(ref, { count: 0 });
      return 'elsewhere';
    }
    const identity = await this.identityOf(ref);
    if (!identity) return 'elsewhere';
    return (await inbox.settle(identity, hold.lockToken, settlement)) ? 'settled' : 'lockLost';
  }

  /** Everything is recorded before anything is pushed, so that the ledger can put it in the hub's order. */
  private fetch(ref: DeviceRef, fetched: { count: number }): Promise<void> {
    const { config, inbox, clock } = this.parts;
    return this.turns.take(deviceKey(ref), async () => {
      const application = requireApplication(config, ref.application);
      const identity = await this.identityOf(ref);
      while (identity && fetched.count < MAX_MESSAGES) {
        const pace = await this.paced(identity);
        const message = await inbox.receive(identity).catch((error: unknown) => {
          if (hasCode(error, 'hub_throttled')) pace.holdOff(2 * MAX_PACE_WAIT_MS);
          throw error;
        });
        if (!message) return;
        const order = parseCloudMessage(message.properties, message.body, application.commands);
        const request = cloudRequest(message, 'https', order, application.commands, clock.now());
        await this.record(application, ref.device, request);
        fetched.count += 1;
      }
    });
  }

  /** Outwaits Storage for as long as the lock lasts. The next poll would get the message behind this one. */
  private async record(application: Application, device: string, request: Request): Promise<void> {
    const { commands, stopped } = this.parts;
    const endMs = systemClock.now() + LOCK_MS;
    for (;;) {
      try {
        await commands.record(application, device, request);
        return;
      } catch (error) {
        if (!hasCode(error, 'storage_unavailable') || systemClock.now() >= endMs || stopped.aborted)
          throw error;
        await sleep(systemClock, SECOND_MS, stopped);
      }
    }
  }

  /** `undefined` for a device that is not served. */
  private async identityOf(ref: DeviceRef): Promise<HubIdentity | undefined> {
    const { config, directory, provisioner } = this.parts;
    const application = requireApplication(config, ref.application);
    const record = await directory.get(ref);
    return record && !policyOf(application, record).whyNot
      ? provisioner.identity(application, record)
      : undefined;
  }

  private async paced({ hub }: HubIdentity): Promise<Pace> {
    const { clock, config } = this.parts;
    const perMinute = config.tuning.receivesPerMinute;
    const pace = cached(
      this.paces,
      hub,
      () => new Pace(clock, perMinute, Math.ceil((perMinute / 60) * BURST_SECONDS)),
    );
    const waitMs = pace.book(MAX_PACE_WAIT_MS);
    if (waitMs === undefined) {
      throw new ConnectorError('poll_throttled', `polls of ${hub} are at tuning.receivesPerMinute`, {
        retryable: true,
      });
    }
    if (waitMs > 0) await sleep(clock, waitMs);
    return pace;
  }
}
