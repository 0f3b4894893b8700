import { EventEmitter } from 'node:events';
import { createServer } from 'node:https';
import { type Clock, realClock } from '../clock';
import { type Listening, listenOnLoopback } from '../loopback-server';
import { ApiKeys } from './access';
import { apiListener, type RequestCounts, type Route } from './api';
import { clusterRoutes } from './cluster-routes';
import { registryWriteRoutes, serverRoutes } from './device-routes';
import { idsOf, serverId } from './messages';
import type * as model from './model';
import { MESSAGE_TYPES } from './model';
import { type MqttServer, startMqtt } from './mqtt';
import { Network } from './network';
import { networkServerRoutes } from './network-server-routes';
import { associate, packageRoutes } from './package-routes';
import { type Outcome, Publisher } from './publisher';
import { RateLimiter } from './rate-limit';
import { Registry } from './registry';
import { registryRoutes } from './registry-routes';
import { recordsOf } from './server-records';
import { storageRoutes } from './storage-routes';
import { STORAGE_PACKAGE, StoredUplinks } from './stored-uplinks';
import type { UplinkSettings } from './uplink';
import { webhookRoutes, writeWebhook } from './webhook-routes';
import { WebhookSender } from './webhook-sender';

export interface TtsSettings extends Partial<model.Options> {
  tls: { ca: string; cert: string; key: string };
  clock?: Clock;
  port?: number;
  /** With one, the MQTT user is `{application}@{tenant}`. */
  tenant?: string;
  /** Serves the registry on a port of its own, as the hosted services do outside eu1. */
  separateRegistry?: boolean;
}

const MAX_DOWNLINK_RECORDS = 200_000;
const MAX_DELIVERY_RECORDS = 10_000;

/** The oldest tenth goes when the list is full. */
function keep<T>(records: T[], record: T, max: number): void {
  if (records.length >= max) records.splice(0, max / 10);
  records.push(record);
}

/** The Things Stack: its REST API, webhooks and MQTT server, and the devices behind them. */
export class SimulatedTts extends EventEmitter<model.Events> {
  url = '';
  registryUrl = '';
  mqttUrl = '';
  readonly options: model.Options;
  readonly faults: model.Faults = {
    outage: false,
    registryOutage: false,
    networkServerOutage: false,
    loseNextPushAnswers: 0,
    emptyNextLists: 0,
    refuseNextTransmissions: 0,
    noSentEvents: false,
    breakNextStreams: 0,
  };
  readonly pushes: model.Push[] = [];
  /** What went on the air, and what of it the devices heard. */
  readonly transmissions: model.DownlinkRecord[] = [];
  readonly receptions: model.DownlinkRecord[] = [];
  readonly deliveries: model.Delivery[] = [];
  /** HTTP requests: `total`, `registry`, and one count for each route's name. */
  readonly requests: RequestCounts = { total: 0, registry: 0 };

  private readonly stack: model.Stack;
  private readonly keys: ApiKeys;
  private readonly registry: Registry;
  private readonly sender: WebhookSender;
  private readonly publisher: Publisher;
  private readonly network: Network;
  private readonly servers: Listening[] = [];
  private mqtt?: MqttServer;

  constructor(private readonly settings: TtsSettings) {
    super();
    const { tls, clock = realClock, port, tenant, separateRegistry, ...options } = settings;
    this.options = {
      version: 'hosted',
      gatewayHasGps: false,
      attributesInMessages: true,
      queueCapacity: 10_000,
      classCTimeoutMs: 300_000,
      webhookTimeoutMs: 5000,
      unhealthyAttemptsThreshold: 0,
      unhealthyRetryIntervalMs: 3_600_000,
      storage: {
        retentionMs: 24 * 3_600_000,
        batchDelayMs: 1000,
        pageSize: 1000,
        continuationTokens: true,
        inclusiveBounds: false,
      },
      ...options,
    };
    this.stack = { clock, tenant, host: '', options: this.options, faults: this.faults, events: this };
    this.keys = new ApiKeys(clock);
    this.registry = new Registry(clock);
    this.sender = new WebhookSender(this.stack, tls.ca);
    this.publisher = new Publisher(this.stack, this.sender);
    this.network = new Network(this.stack, this.publisher);
    this.on('push', (push) => keep(this.pushes, push, MAX_DOWNLINK_RECORDS));
    this.on('transmission', (sent) => keep(this.transmissions, sent, MAX_DOWNLINK_RECORDS));
    this.on('reception', (heard) => keep(this.receptions, heard, MAX_DOWNLINK_RECORDS));
    this.on('delivery', (delivery) => keep(this.deliveries, delivery, MAX_DELIVERY_RECORDS));
  }

  async start(): Promise<void> {
    const { stack, keys, registry, network, requests } = this;
    const { tls, port, separateRegistry } = this.settings;
    const services = { stack, keys, registry, network, requests, limiter: new RateLimiter(stack) };
    const serve = async (routes: Route[], host: 'cluster' | 'registry', at?: number): Promise<string> => {
      const settings = { cert: tls.cert, key: tls.key, keepAliveTimeout: 120_000 };
      const server = await listenOnLoopback(createServer(settings, apiListener(routes, services, host)), at);
      this.servers.push(server);
      return `https://127.0.0.1:${server.port}`;
    };

    const identity = [...registryRoutes(stack, registry), ...registryWriteRoutes(registry)];
    const cluster = [
      ...clusterRoutes(stack, registry, network, this.publisher),
      ...networkServerRoutes(stack, registry),
      ...serverRoutes(stack, registry),
      ...webhookRoutes(stack, registry),
      ...packageRoutes(stack, registry),
      ...storageRoutes(stack, registry, new StoredUplinks(stack, registry), requests),
    ];
    this.url = await serve(separateRegistry ? cluster : [...cluster, ...identity], 'cluster', port);
    this.registryUrl = separateRegistry ? await serve(identity, 'registry') : this.url;
    stack.host = new URL(this.url).host;
    this.mqtt = await startMqtt(tls, services);
    this.mqttUrl = this.mqtt.url;
  }

  async stop(): Promise<void> {
    this.network.stop();
    this.publisher.stop();
    this.sender.stop();
    await Promise.all([this.mqtt?.stop(), ...this.servers.map((server) => server.stop())]);
  }

  /** The key has all rights, and the application no formatter, unless given. */
  addApplication(
    id: string,
    { rights = ['ALL'], ...settings }: model.ApplicationSettings & { rights?: string[] } = {},
  ): { apiKey: string } {
    this.registry.addApplication(id, settings);
    return { apiKey: this.addApiKey(id, rights) };
  }

  /** Each member given replaces the old one whole. */
  updateApplication(id: string, changes: model.ApplicationSettings): void {
    this.registry.updateApplication(id, changes);
  }

  addApiKey(application: string, rights: string[], { expiresAtMs }: { expiresAtMs?: number } = {}): string {
    return this.keys.add(this.registry.application(application).id, rights, expiresAtMs);
  }

  removeApiKey(apiKey: string): void {
    this.keys.remove(apiKey);
  }

  addDevice(application: string, id: string, settings: model.DeviceSettings = {}): void {
    this.registry.addDevice(application, id, settings);
  }

  /** Each member given replaces the old one whole. */
  updateDevice(application: string, id: string, changes: model.DeviceSettings): void {
    this.registry.updateDevice(application, id, changes);
  }

  removeDevice(application: string, id: string): void {
    this.registry.removeDevice(application, id);
  }

  /** What each of the four registries holds under an id, with the root keys. */
  records(application: string, id: string): model.ServerRecords & { is?: model.Json } {
    const stored = this.registry.application(application);
    const device = stored.devices.get(id);
    const is = device && {
      ids: idsOf(device),
      attributes: device.attributes,
      version_ids: device.versionIds,
    };
    return structuredClone({ ...(is && { is }), ...recordsOf(stored, id) });
  }

  /** A webhook for all message types. Other members, in TTS's spelling, go into it as they are. */
  setWebhook(
    application: string,
    { url, secret, id = 'azure', ...rest }: { url: string; secret?: string; id?: string } & model.Json,
  ): void {
    const members = {
      ...Object.fromEntries(MESSAGE_TYPES.map((type) => [type, {}])),
      base_url: url,
      format: 'json',
      headers: secret === undefined ? {} : { 'X-Webhook-Secret': secret },
      ...rest,
    };
    const change = { members, paths: Object.keys(members), atMs: this.stack.clock.now() };
    writeWebhook(this.registry.application(application), id, change);
  }

  /** Associates a package with all of the application's devices, as the Console does. */
  addPackage(application: string, name = STORAGE_PACKAGE, port = 100): void {
    associate(this.stack, this.registry.application(application), port, name);
  }

  /** The names of the application's packages, by port. */
  packages(application: string): Record<number, unknown> {
    const { associations } = this.registry.application(application);
    return Object.fromEntries([...associations].map(([port, { package_name }]) => [port, package_name]));
  }

  /** The stored records themselves: a change to one takes effect. */
  webhooks(application: string): model.Webhook[] {
    return [...this.registry.application(application).webhooks.values()];
  }

  /** Publishes an uplink, decides the confirmed downlink in flight, and opens a receive window. */
  async uplink(application: string, device: string, settings: UplinkSettings = {}): Promise<Outcome> {
    return this.uplinkLeaves(application, device, settings)();
  }

  /** The device speaks, and its frame is held up on the way to the stack until the result is called. */
  uplinkLeaves(application: string, device: string, settings: UplinkSettings = {}): () => Promise<Outcome> {
    return this.network.uplinkLeaves(this.registry.clusterDevice(application, device), settings);
  }

  async join(application: string, device: string): Promise<Outcome> {
    return this.network.join(this.registry.clusterDevice(application, device));
  }

  /** The next downlink is transmitted, and the device does not hear it. A second call before then adds nothing. */
  loseNextFrame(application: string, device: string): void {
    this.registry.clusterDevice(application, device).losesNextFrame = true;
  }

  /** Any other message, such as `location_solved`. */
  async publish(
    application: string,
    device: string,
    type: model.MessageType,
    member: model.Json,
  ): Promise<Outcome> {
    const source = this.registry.clusterDevice(application, device);
    return this.publisher.publish(source, type, member, [serverId('as:up')]);
  }

  /** The downlinks that wait, without the one in flight. */
  queue(application: string, device: string): model.Downlink[] {
    return [...this.registry.device(application, device).queue];
  }

  /** Resolves when no webhook delivery is under way or delayed. */
  idle(): Promise<void> {
    return this.publisher.idle();
  }

  dropWebhookConnections(): void {
    this.sender.dropConnections();
  }

  get mqttConnections(): number {
    return this.mqtt?.connections() ?? 0;
  }
}

export async function startTts(settings: TtsSettings): Promise<SimulatedTts> {
  const tts = new SimulatedTts(settings);
  await tts.start();
  return tts;
}
