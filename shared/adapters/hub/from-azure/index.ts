import { requireApplication } from '../../../features/config/load';
import type { Application } from '../../../features/config/settings';
import { type Job, waitingSinceMsOf } from '../../../features/retry/jobs';
import { ConnectorError, reasonOf, toConnectorError } from '../../../helpers/errors';
import { SECOND_MS } from '../../../helpers/time';
import type { PolicyConnection } from '../../../systems/azure/connection-string';
import { sameHub } from '../../../systems/azure/hub-names';
import { HubTwins, type TaggedTwin } from '../../../systems/azure/hub-twins';
import { mayBeHub } from '../events/owners';
import type { TagsJob } from '../events/tag-jobs';
import { LOCK_MS, Origins } from './origins';
import { report } from './report';
import type { TaggedParts } from './serving';
import { TaggedDevice } from './tagged-device';
import { deviceTagsOf } from './tags';

interface Hub {
  policy: PolicyConnection;
  applications: Application[];
}

const isTagged = (twin: TaggedTwin | undefined): twin is TaggedTwin =>
  twin !== undefined && deviceTagsOf(twin.tags).length > 0;

/** Runs the `tags` jobs: creates tagged hub devices in TTS. It throws to have the job again, or to give it up. */
export class FromAzure {
  private readonly origins: Origins;

  constructor(private readonly parts: TaggedParts) {
    this.origins = new Origins(parts.account, parts.clock);
  }

  async perform(job: Job, text: string): Promise<void> {
    const { hubName, deletedAtMs } = JSON.parse(text) as TagsJob;
    for (const hub of await this.hubsNamed(hubName)) await this.syncDevice(hub, job, deletedAtMs);
  }

  /** Throws while any application that takes tagged devices cannot be read, since the device may be meant for it. */
  private async hubsNamed(hubName: string | undefined): Promise<Hub[]> {
    const { config, accessKeys, log } = this.parts;
    for (const [id, { asRead }] of config.broken)
      if (asRead.devicesFromAzure.enabled) requireApplication(config, id);
    const hubs: Hub[] = [];
    for (const application of config.applications.values()) {
      const policy = application.devicesFromAzure.enabled && (await accessKeys.servicePolicy(application));
      if (!policy || !mayBeHub(policy.host, hubName)) continue;
      const known = hubs.find((hub) => sameHub(hub.policy.host, policy.host));
      if (known) known.applications.push(application);
      else hubs.push({ policy, applications: [application] });
    }
    if (hubs.length === 0) {
      const message = `no application with devicesFromAzure.enabled has a connection string for the hub ${hubName ?? ''}`;
      log.warn('hub_event_skipped', { code: 'other_hub', message });
    }
    return hubs;
  }

  private async syncDevice(
    { policy, applications }: Hub,
    job: Job,
    deletedAtMs: number | undefined,
  ): Promise<void> {
    const { pool, clock, log } = this.parts;
    const twins = new HubTwins(policy, pool, clock);
    const { device: deviceId } = job;
    const place = { hub: policy.host, deviceId };
    // Most new hub devices are the connector's own, and need no lock.
    if (!(await this.origins.has(place)) && !isTagged(await twins.read(deviceId))) return;
    const lock = await this.origins.lock(place);
    const device = new TaggedDevice(this.parts, applications, place, lock);
    let twin: TaggedTwin | undefined;
    try {
      const atMs = clock.now();
      twin = await twins.read(deviceId);
      if (deletedAtMs !== undefined) await device.followDeletion(twin, deletedAtMs);
      if (!isTagged(twin)) {
        await device.rollBack();
        return;
      }
      await report(twins, deviceId, twin, { state: 'created', ...(await device.follow(twin, atMs)) });
    } catch (thrown) {
      const error = toConnectorError(thrown);
      const reportFailure = (state: 'waiting' | 'refused'): Promise<void> =>
        isTagged(twin) ? report(twins, deviceId, twin, { state, ...reasonOf(error) }) : Promise.reject(error);
      if (error.code === 'tags_busy') throw error;
      // After a temporary failure the device is finished later: a write that got no answer could still arrive after its rollback.
      if (error.retryable && !this.isLastTry(job)) {
        await reportFailure('waiting').catch(() => undefined);
        throw error;
      }
      log.warn('tags_refused', { azureId: deviceId, ...reasonOf(error) });
      await device.rollBack().finally(() => reportFailure('refused'));
      // As a dead letter, it can be replayed once the cause is mended.
      if (error.retryable) throw new ConnectorError(error.code, error.message, { retryable: false });
    } finally {
      await lock.release();
    }
  }

  /** A little before the retry function would give it up, so that nothing half-made stays behind. */
  private isLastTry(job: Job): boolean {
    const { config, clock } = this.parts;
    return clock.now() - waitingSinceMsOf(job) + LOCK_MS >= config.tuning.retryForSeconds * SECOND_MS;
  }
}
