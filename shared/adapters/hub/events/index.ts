import pLimit from 'p-limit';
import type { CommandParts } from '../../../features/commands/commands';
import type { Poller } from '../../../features/commands/poller';
import type { Application } from '../../../features/config/settings';
import type { Claim } from '../../../features/devices/identities';
import { policyOf } from '../../../features/devices/policy';
import { deviceKey } from '../../../features/devices/record';
import { HubEventsProgress } from '../../../features/listen/events-progress';
import { newJob } from '../../../features/retry/jobs';
import { boundedCache, type Cache, cached } from '../../../helpers/cache';
import { Deadline } from '../../../helpers/deadline';
import { ConnectorError, hasCode, memberOf, reasonOf, toConnectorError } from '../../../helpers/errors';
import { listOf } from '../../../helpers/json';
import type { Log } from '../../../helpers/log';
import { MINUTE_MS, SECOND_MS } from '../../../helpers/time';
import type { HubParts } from '../provisioner';
import { DesiredDownlinks } from './desired';
import { type HubEvent, type Notification, readEventGridEvent, readEventHubsEvent, timeIn } from './event';
import { afterDeletion, afterDisabling, afterEnabling } from './identity-changes';
import { mayBeHub, type Owner, ownersAmong } from './owners';
import { TagJobs } from './tag-jobs';

/** The hub gathers feedback for this long. */
const FEEDBACK_GAP_MS = 15 * SECOND_MS;

interface Parts extends HubParts, CommandParts {
  poller: Poller;
  feedback(): Promise<{ read(log: Log): Promise<void> }>;
}

/** Acts on a hub's events. It throws only when Storage failed, so that the host delivers them again; a replay repeats nothing. */
export class HubEvents {
  private readonly desired: DesiredDownlinks;
  private readonly tagJobs: TagJobs;
  private readonly progress: HubEventsProgress;
  /** For telemetry only, where a stale answer costs no more than a poll. */
  private readonly claims: Cache<Claim[]>;
  private readonly polls: boolean;
  private readonly readsFeedback: boolean;
  private feedbackAtMs = -Infinity;

  constructor(private readonly parts: Parts) {
    const { config, clock } = parts;
    const settings = [...config.applications.values()].map(({ commands }) => commands);
    this.polls = settings.some(({ mode, pollOn }) => mode === 'poll' && pollOn === 'hubEvents');
    this.readsFeedback = settings.some(({ feedback }) => feedback);
    this.desired = new DesiredDownlinks(parts);
    this.tagJobs = new TagJobs(parts);
    this.progress = new HubEventsProgress(parts.account);
    this.claims = boundedCache(config.tuning.cachedDevices, { lasts: { ms: 5 * MINUTE_MS, clock } });
  }

  /** A batch, with the trigger's metadata. */
  fromEventHubs(bodies: unknown, metadata: unknown, log: Log): Promise<void> {
    const properties = listOf(memberOf(metadata, 'propertiesArray'));
    const system = listOf(memberOf(metadata, 'systemPropertiesArray'));
    const readers = listOf(bodies).map(
      (body, at) => () => readEventHubsEvent(body, properties[at], system[at]),
    );
    return this.handle(readers, log, timeIn(system.at(-1), 'iothub-enqueuedtime'));
  }

  fromEventGrid(event: unknown, log: Log): Promise<void> {
    return this.handle([() => readEventGridEvent(event)], log);
  }

  /** Devices side by side, and each one's events in order. */
  private async handle(
    readers: (() => HubEvent | undefined)[],
    log: Log,
    enqueuedAtMs?: number,
  ): Promise<void> {
    const byDevice = new Map<string, HubEvent[]>();
    for (const read of readers) {
      try {
        const event = read();
        if (event) cached(byDevice, event.azureId, (): HubEvent[] => []).push(event);
      } catch (error) {
        log.warn('hub_event_skipped', { ...reasonOf(error) });
      }
    }
    const limited = pLimit(16);
    const results = await Promise.allSettled([
      ...[...byDevice.values()].map((events) => limited(() => this.inOrder(events, log))),
      this.readFeedback(log),
    ]);
    const failure = results.find((result) => result.status === 'rejected');
    if (failure) throw toConnectorError(failure.reason);
    await this.progress.note(enqueuedAtMs ?? this.parts.clock.now()).catch(() => undefined);
  }

  private async inOrder(events: HubEvent[], log: Log): Promise<void> {
    for (const event of events) {
      try {
        await this.tagJobs.follow(event);
        if (event.kind === 'telemetry') await this.poll(event);
        else if (event.kind !== 'created') await this.follow(event, log);
      } catch (error) {
        if (hasCode(error, 'storage_unavailable', 'storage_contended')) throw error;
        log.warn('hub_event_skipped', { azureId: event.azureId, ...reasonOf(error) });
      }
    }
  }

  /** Where the id fits several devices, each is polled: it finds only its own commands. */
  private async poll({ azureId, hubName }: HubEvent): Promise<void> {
    if (!this.polls) return;
    const { config, identities, directory, poller, jobs, clock } = this.parts;
    let claims = this.claims.get(azureId);
    if (!claims) this.claims.set(azureId, (claims = await identities.ownersOf(azureId)));
    const owners = await ownersAmong(
      claims,
      azureId,
      (id) => config.applications.get(id),
      (ref) => directory.get(ref),
    );
    for (const { application, record, hub } of owners) {
      if (!mayBeHub(hub, hubName) || !poller.claimPoll(application, record.device, 'hubEvents')) continue;
      const deadline = new Deadline(clock.now(), config.tuning.forwardDeadlineMs);
      await jobs.enqueueOnFailure(
        deadline.race(poller.poll(record)),
        newJob('poll', record, deadline.sinceMs),
      );
    }
  }

  private async follow(event: Notification, log: Log): Promise<void> {
    const { directory } = this.parts;
    // Most twin events are our own reports coming back.
    if (event.kind === 'twin' && !event.twin.status && !memberOf(event.twin.properties, 'desired')) return;
    const owner = await this.ownerOf(event);
    if (!owner) return;
    const { atMs } = event;
    if (event.kind === 'deleted') {
      await directory.update(owner.record, (record) => afterDeletion(record, atMs));
      return this.desired.forget(owner.record, atMs);
    }
    if (event.twin.status === 'disabled')
      await directory.update(owner.record, (record) => afterDisabling(record, atMs));
    if (event.twin.status === 'enabled') await this.restore(owner, atMs, log);
    await this.desired.follow(owner, event);
  }

  /** Never a guess: a downlink must not go to another hub's device of the same id. */
  private async ownerOf({ azureId, hubName }: Notification): Promise<Owner | undefined> {
    const { config, identities, directory } = this.parts;
    const claims = (await identities.ownersOf(azureId)).filter(({ scope }) => mayBeHub(scope, hubName));
    // The event does not come again, so what it asks of a broken application is recorded, and waits for the fix.
    const applicationOf = (id: string): Application | undefined =>
      config.applications.get(id) ?? config.broken.get(id)?.asRead;
    const owners = await ownersAmong(claims, azureId, applicationOf, (ref) => directory.reload(ref));
    const devices = new Set(owners.map(({ record }) => deviceKey(record)));
    if (devices.size <= 1) return owners[0];
    throw new ConnectorError(
      'ambiguous_event',
      `it could be of ${[...devices].join(' or ')}; set deviceId to "{application}.{device}" for one of them`,
    );
  }

  /** If the registration fails, the next uplink or sync tries again. */
  private async restore({ application, record }: Owner, atMs: number, log: Log): Promise<void> {
    const { config, directory, provisioner } = this.parts;
    if (afterEnabling(record, atMs) === record) return;
    const restored = await directory.update(record, (current) => afterEnabling(current, atMs));
    if (config.broken.has(application.id) || policyOf(application, restored).whyNot) return;
    await provisioner.identity(application, restored).catch((error: unknown) => {
      log.warn('device_not_restored', {
        application: application.id,
        device: record.device,
        ...reasonOf(error),
      });
    });
  }

  private async readFeedback(log: Log): Promise<void> {
    const nowMs = this.parts.clock.now();
    if (!this.readsFeedback || nowMs - this.feedbackAtMs < FEEDBACK_GAP_MS) return;
    this.feedbackAtMs = nowMs;
    await (await this.parts.feedback()).read(log);
  }
}
