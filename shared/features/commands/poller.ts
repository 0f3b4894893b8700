import { boundedCache, type Cache } from '../../helpers/cache';
import { SECOND_MS } from '../../helpers/time';
import { requireApplication } from '../config/load';
import type { Application } from '../config/settings';
import { deviceKey, type DeviceRef } from '../devices/record';
import type { CommandParts } from './commands';

/** A destination's way to be asked for a device's commands. */
export interface CommandFetcher {
  /** Records the commands in the ledger, and counts them in `fetched`, also when it throws. */
  fetch(ref: DeviceRef, fetched: { count: number }): Promise<void>;
}

type Parts = CommandParts & { destinationOf(application: Application): { fetcher?: CommandFetcher } };

/** Poll mode: after a device has sent an uplink, its commands are fetched and pushed. */
export class Poller {
  private readonly polledAtMs: Cache<number>;

  constructor(private readonly parts: Parts) {
    this.polledAtMs = boundedCache(parts.tuning.cachedDevices);
  }

  /** Whether a device that has just sent an uplink is to be polled by `trigger`. If so, `minPollSeconds` starts. */
  claimPoll({ id, commands }: Application, device: string, trigger: 'webhook' | 'hubEvents'): boolean {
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
      const application = requireApplication(this.parts.config, ref.application);
      await this.parts.destinationOf(application).fetcher?.fetch(ref, fetched);
    } finally {
      if (fetched.count > 0) await this.parts.commands.process(ref);
    }
  }
}
