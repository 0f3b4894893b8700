import { setMaxListeners } from 'node:events';
import type { TokenCredential } from '@azure/core-auth';
import type { DeviceLink } from './azure/amqp/links';
import { credentialFrom } from './azure/credential';
import { HttpsPool } from './azure/https-pool';
import { HubInbox } from './azure/hub-inbox';
import { createVault, type Vault } from './azure/key-vault';
import type { Command } from './commands/command';
import { Commands, type Settler } from './commands/commands';
import { Ledger } from './commands/ledger';
import type { Network } from './commands/network';
import { Poller } from './commands/poller';
import { createSettler } from './commands/settler';
import { statusOf } from './commands/status';
import { Secrets } from './config/secrets';
import type { Application, Config, Env, Tuning } from './config/settings';
import { Accesses } from './devices/access';
import { Admission } from './devices/admission';
import { Directory } from './devices/directory';
import { Identities } from './devices/identities';
import { Provisioner } from './devices/provisioner';
import { DeviceStore } from './devices/store';
import { reasonOf } from './errors';
import { cached, lazy } from './lazy';
import { Heartbeats } from './listen/heartbeats';
import { type Duty, Listener } from './listen/listener';
import { Notes } from './listen/share';
import { type Log, Logs, type Sink } from './log';
import { Pipeline } from './pipeline';
import { DeadLetters } from './retry/dead-letters';
import { Jobs } from './retry/jobs';
import { Retrier } from './retry/retrier';
import { Activity } from './status/activity';
import { Account } from './store/account';
import { Lease } from './store/lease';
import { CONTAINERS } from './store/names';
import { type Clock, type Random, systemClock } from './time';
import { TtsApi } from './tts/api';
import { TtsDownlinks } from './tts/downlinks';
import { TwinReports } from './twins/reports';
import type { Destination } from './uplink/destination';
import { Forwarder } from './uplink/forwarder';
import { HubDestination } from './uplink/hub-destination';
import { Webhook } from './webhook';

export interface ConnectorOptions {
  config: Config;
  env: Env;
  credential?: TokenCredential;
  clock?: Clock;
  random?: Random;
  /** For lines written outside any invocation. */
  sink?: Sink;
}

/**
 * The one place where the parts are put together. Each part names what it needs and is handed this whole
 * object, so parts that need each other can be made in any order. Making it does no I/O and loads no SDK.
 */
export class Connector {
  readonly config: Config;
  readonly tuning: Tuning;
  readonly env: Env;
  readonly credential: TokenCredential;
  readonly clock: Clock;
  readonly random: Random;
  readonly logs: Logs;
  readonly log: Log;
  private readonly stopping = new AbortController();
  readonly stopped = this.stopping.signal;

  readonly vault: Vault;
  readonly secrets: Secrets;
  readonly account: Account;
  readonly pool = new HttpsPool();
  readonly inbox: HubInbox;

  readonly accesses: Accesses;
  readonly store: DeviceStore;
  readonly identities: Identities;
  readonly directory: Directory;
  readonly provisioner = new Provisioner(this);
  readonly admission = new Admission(this);

  readonly jobs: Jobs;
  readonly deadLetters: DeadLetters;
  readonly retrier: Retrier;
  readonly forwarder = new Forwarder(this);
  readonly pipeline = new Pipeline(this);
  readonly webhook = new Webhook(this);
  private readonly hubs = new HubDestination(this);

  readonly ledger: Ledger;
  readonly commands: Commands;
  readonly poller: Poller;
  readonly settle: Settler;

  readonly notes: Notes;
  readonly heartbeats: Heartbeats;
  /** This process's AMQP links, by `deviceKey`. */
  readonly held = new Map<string, DeviceLink>();
  private readonly listeners = new Map<number, Listener>();

  readonly twinReports: TwinReports;
  readonly observer: Activity;

  readonly sync = lazy(async () => new (await import('./devices/sync')).Sync(this));
  readonly hubEvents = lazy(async () => new (await import('./hub-events')).HubEvents(this));
  readonly feedback = lazy(async () => new (await import('./hub-events/feedback')).Feedback(this));
  readonly status = lazy(async () => new (await import('./status')).Status(this));
  private readonly mqtt = lazy(async () => new (await import('./mqtt/adapters')).MqttAdapters(this));

  constructor({ config, env, clock = systemClock, ...options }: ConnectorOptions) {
    this.config = config;
    this.tuning = config.tuning;
    this.env = env;
    this.credential = options.credential ?? credentialFrom(env);
    this.clock = clock;
    this.random = options.random ?? Math.random;
    this.logs = new Logs(clock, options.sink ?? console);
    this.log = this.logs.ambient;
    setMaxListeners(0, this.stopped);

    this.vault = createVault(config.keyVault, this.credential);
    this.secrets = new Secrets(this);
    this.account = new Account(env, this.credential);
    this.inbox = new HubInbox(this.pool, clock);

    this.accesses = new Accesses(this);
    this.store = new DeviceStore(this.account, clock);
    this.identities = new Identities(this.account);
    this.directory = new Directory(this);

    this.jobs = new Jobs(this.account);
    this.deadLetters = new DeadLetters(this.account, this.jobs, clock);
    this.retrier = new Retrier(this);

    this.notes = new Notes(this.account);
    this.heartbeats = new Heartbeats(this.account);
    this.ledger = new Ledger(this.account, clock);
    this.commands = new Commands(this);
    this.poller = new Poller(this);
    this.settle = createSettler(this);

    this.twinReports = new TwinReports(this);
    this.observer = new Activity(this);
  }

  /** Absent for an application that has no way into a TTS registry. */
  apiOf(application: Application): TtsApi | undefined {
    return application.apiKey && application.source !== 'wisgate'
      ? new TtsApi(application, this.secrets)
      : undefined;
  }

  async destinationOf(application: Application): Promise<Destination> {
    return application.broker ? (await this.mqtt()).destination : this.hubs;
  }

  async networkOf(application: Application): Promise<Network> {
    if (application.source !== 'webhook') return (await this.mqtt()).networkOf(application);
    return new TtsDownlinks(new TtsApi(application, this.secrets));
  }

  async report(command: Command): Promise<void> {
    await this.twinReports.ended(command);
    await this.forwarder.sendOrQueue(command, statusOf(command));
  }

  listener(index: number): Listener {
    const { account, tuning, notes, heartbeats, observer, clock, log, stopped } = this;
    return cached(this.listeners, index, () => {
      const lease = new Lease(account.container(CONTAINERS.leases), `listen-${index}`, tuning.leaseSeconds);
      const own = { index, lease, notes: notes.queueOf(index), startDuties: () => this.startDuties(index) };
      return new Listener({ ...own, heartbeats, observer, clock, log, stopped });
    });
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.all([...this.listeners.values()].map((listener) => listener.stop()));
    await Promise.allSettled([
      this.twinReports.stop(),
      this.observer.stop(),
      this.mqtt.made()?.then((mqtt) => mqtt.stop()),
    ]);
    this.directory.stop();
    this.hubs.stop();
    this.pool.close();
  }

  private async startDuties(index: number): Promise<Duty[]> {
    const { config, tuning, clock, random, log } = this;
    const applications = [...config.applications.values()];
    const usesMqtt = applications.some(({ source, broker }) => source !== 'webhook' || broker);
    const mqtt = usesMqtt ? await this.mqtt() : undefined;
    const duties: Duty[] = [];
    if (applications.some(({ commands, broker }) => commands.mode === 'listen' && !broker)) {
      const { createHubLinks } = await import('./azure/amqp');
      const { DeviceLinks } = await import('./listen/device-links');
      const links = createHubLinks({
        clock,
        random,
        devicesPerConnection: tuning.devicesPerConnection,
        connectionsPerSecond: tuning.connectionsPerSecond / config.listeners,
        onHandlerError: (error) => log.error('link_handler_failed', { ...reasonOf(error) }),
      });
      duties.push(new DeviceLinks(this, index, links));
    }
    return [...duties, ...(mqtt?.duties(index) ?? [])];
  }
}
