import { setMaxListeners } from 'node:events';
import type { Application } from '../../features/config/settings';
import { policyOf } from '../../features/devices/policy';
import { type Recipient, recipientOf } from '../../features/devices/recipient';
import { deviceKey, type DeviceRecord, type DeviceRef } from '../../features/devices/record';
import type { TaskState } from '../../features/listen/heartbeats';
import type { ListenerTask } from '../../features/listen/listener';
import { type Facts, listenerOf, type Note, slotsOfListener } from '../../features/listen/share';
import { boundedCache } from '../../helpers/cache';
import { type ConnectorError, type Reason, reasonOf } from '../../helpers/errors';
import { RateLimiter } from '../../helpers/rate-limiter';
import { backoffMs, HOUR_MS, SECOND_MS, sleep, systemClock } from '../../helpers/time';
import { HubLinks } from '../../systems/azure/amqp';
import type { DeviceLink, LinkHandlers } from '../../systems/azure/amqp/links';
import { type CloudMessage, LOCK_MS } from '../../systems/azure/cloud-message';
import type { HubIdentity } from '../../systems/azure/identity';
import type { ListenParts } from '../adapter';
import { cloudRequest } from './cloud-request';
import { answerMethod } from './methods';
import { type HubParts, isIdentityRefused } from './provisioner';
import { DeviceTwin, type TwinParts } from './twins/device-twin';
import { mergeFacts } from './twins/facts';
import { WritableStore } from './twins/writable-store';

/** While Storage is down a message waits here, and holds back those behind it, which keeps their order. */
const MAX_RECORD_TRIES = 60;
/** For all listeners together. The smallest hub takes 50 twin updates a second, acknowledgements included. */
const REPORTS_PER_SECOND = 40;

interface DeviceLinksParts extends HubParts, ListenParts {
  /** Those that are in `listen` mode, with a hub. */
  applications: Set<Application>;
  /** This process's links by `deviceKey`, for whoever has a message to settle. */
  openLinks: Map<string, DeviceLink>;
}

/** One device's side of its links. A class, because ten thousand sets of closures would weigh more. */
class DeviceHandlers implements LinkHandlers {
  readonly twin?: DeviceTwin;
  private upSinceMs = 0;
  private used?: HubIdentity;
  private refusal?: ConnectorError;

  constructor(
    private readonly owner: DeviceLinks,
    private readonly application: Application,
    public record: DeviceRecord,
  ) {
    const ref = { application: application.id, device: record.device };
    if (application.twin.enabled) this.twin = new DeviceTwin(owner.twins, application, ref, this);
  }

  recipient(): Recipient {
    return recipientOf(this.application, this.record);
  }

  async identity(): Promise<HubIdentity> {
    const { provisioner } = this.owner.parts;
    const { application, record, used, refusal } = this;
    this.refusal = undefined;
    this.used = await (used && refusal
      ? provisioner.recover(application, record, used, refusal)
      : provisioner.identity(application, record));
    return this.used;
  }

  async onMessage(message: CloudMessage): Promise<void> {
    const { commands, clock, random, log } = this.owner.parts;
    const { application, record } = this;
    // The link before this one may have been lost with an earlier message locked to it.
    const lockedUntilMs = this.upSinceMs + LOCK_MS;
    const earlierLockedUntilMs = lockedUntilMs > clock.now() ? lockedUntilMs : undefined;
    const request = cloudRequest(message, { via: 'amqp', earlierLockedUntilMs }, application, clock.now());
    const recipient = this.recipient();
    for (let tries = 1; tries <= MAX_RECORD_TRIES && !this.owner.ended.aborted; tries++) {
      try {
        await commands.record(application, record.device, { ...request, recipient });
        void commands.process(record);
        return;
      } catch (error) {
        log.warn('command_not_recorded', {
          application: application.id,
          device: record.device,
          ...reasonOf(error),
        });
        await sleep(systemClock, backoffMs(tries, 250, 5 * SECOND_MS, random), this.owner.ended);
      }
    }
  }

  onMethod(name: string, body: Buffer): ReturnType<LinkHandlers['onMethod']> {
    return answerMethod(this.owner.parts, this.application, this.record.device, {
      name,
      body,
      recipient: this.recipient(),
    });
  }

  onUp(): void {
    this.upSinceMs = this.owner.parts.clock.now();
    this.owner.problems.delete(deviceKey(this.record));
  }

  onDown(error: ConnectorError): void {
    const { application, device } = this.record;
    if (isIdentityRefused(error)) this.refusal = error;
    this.owner.problems.set(deviceKey(this.record), reasonOf(error));
    this.owner.parts.log.warn('link_down', { application, device, ...reasonOf(error) });
  }
}

/** Keeps AMQP links open for this listener's share of the provisioned devices. */
export class DeviceLinks implements ListenerTask {
  readonly problems = boundedCache<Reason>(100);
  readonly twins: TwinParts;
  private readonly stopping = new AbortController();
  readonly ended = this.stopping.signal;
  /** The newest revision seen of each device in the share, linked or not. */
  private readonly revisions = new Map<string, number>();
  private readonly linked = new Map<string, { link: DeviceLink; handlers: DeviceHandlers }>();
  private readonly links: HubLinks;
  private cancelListing?: () => void;

  /** Follows the change log from before the listing starts, so that nothing falls between the two. */
  constructor(readonly parts: DeviceLinksParts) {
    setMaxListeners(0, this.ended);
    const { config, account, clock, index } = parts;
    this.links = new HubLinks({
      clock,
      random: parts.random,
      devicesPerConnection: config.tuning.devicesPerConnection,
      connectionsPerSecond: config.tuning.connectionsPerSecond / config.listeners,
      onHandlerError: (error) => parts.log.error('link_handler_failed', { ...reasonOf(error) }),
    });
    const waiting = boundedCache<Facts>(config.tuning.cachedDevices);
    const limiter = new RateLimiter(clock, REPORTS_PER_SECOND / config.listeners);
    this.twins = { ...parts, waiting, limiter, writable: new WritableStore(account) };
    const stopWatching = parts.directory.watch(
      slotsOfListener(index, config.listeners),
      (ref, revision) => this.owns(ref) && revision > (this.revisions.get(deviceKey(ref)) ?? 0),
      (record) => this.follow(record),
    );
    this.ended.addEventListener('abort', stopWatching);
    this.keepListing();
  }

  onNote(note: Note): void {
    const key = deviceKey(note);
    if (note.kind === 'settle' && note.lock)
      void this.linked
        .get(key)
        ?.link.settle(note.lock.token, note.lock.settlement)
        .catch(() => undefined);
    else if (note.kind === 'settle') void this.parts.commands.process(note);
    const twin = this.linked.get(key)?.handlers.twin;
    if (note.kind === 'acknowledge') twin?.onOutcome();
    if (note.kind !== 'report') return;
    this.twins.waiting.set(key, mergeFacts(this.twins.waiting.get(key), note.facts));
    twin?.onFacts();
  }

  state(): TaskState {
    const { up, devices } = this.links.counts();
    return {
      name: 'amqp',
      up,
      total: devices,
      problem: up < devices ? this.problems.find(() => true) : undefined,
    };
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.cancelListing?.();
    for (const [key, { handlers }] of this.linked) {
      this.parts.openLinks.delete(key);
      handlers.twin?.stop();
    }
    this.linked.clear();
    await this.links.close();
  }

  private listens(application: Application | undefined): application is Application {
    return application !== undefined && this.parts.applications.has(application);
  }

  private owns(ref: DeviceRef): boolean {
    const { config } = this.parts;
    return (
      this.listens(config.applications.get(ref.application)) &&
      listenerOf(deviceKey(ref), config.listeners) === this.parts.index
    );
  }

  /** Again each hour, for a change whose writer died before it reached the log. */
  private keepListing(): void {
    const { clock, log } = this.parts;
    const again = (delayMs: number): void => {
      if (!this.ended.aborted) this.cancelListing = clock.after(delayMs, () => this.keepListing());
    };
    this.listAll().then(
      () => again(HOUR_MS),
      (error: unknown) => {
        log.warn('devices_not_refreshed', { ...reasonOf(error) });
        again(2 * SECOND_MS);
      },
    );
  }

  private async listAll(): Promise<void> {
    const { config, store } = this.parts;
    const slots = slotsOfListener(this.parts.index, config.listeners);
    for (const application of config.applications.values()) {
      if (!this.listens(application)) continue;
      for await (const { value } of store.list(application.id, { slots })) {
        if (this.ended.aborted) return;
        this.follow(value);
      }
    }
  }

  private follow(record: DeviceRecord): void {
    const { config, openLinks } = this.parts;
    const key = deviceKey(record);
    const application = config.applications.get(record.application);
    if (!application || this.ended.aborted || record.revision <= (this.revisions.get(key) ?? 0)) return;
    this.revisions.set(key, record.revision);
    const target = ({ assignment: to }: DeviceRecord): string =>
      JSON.stringify([to?.hub, to?.deviceId, to?.modelId]);
    const wanted = record.assignment !== undefined && !policyOf(application, record).whyNot;
    const current = this.linked.get(key);
    // A link that is down is opened anew, so that a new registration does not wait out its back-off.
    if (current && wanted && current.link.up && target(current.handlers.record) === target(record)) {
      current.handlers.record = record;
      return;
    }
    this.linked.delete(key);
    this.problems.delete(key);
    openLinks.delete(key);
    current?.handlers.twin?.stop();
    void current?.link.close();
    if (!wanted) return;
    const handlers = new DeviceHandlers(this, application, record);
    const link = this.links.open(handlers);
    this.linked.set(key, { link, handlers });
    openLinks.set(key, link);
  }
}
