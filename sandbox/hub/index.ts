import { EVENT_HUBS_HOSTNAME, EventHubs } from './amqp/event-hubs';
import { Gateway } from './amqp/gateway';
import { Inlet } from './amqp/links';
import type { MethodResult, MethodTimeouts } from './amqp/methods';
import { serveAmqp } from './amqp/server';
import { deviceRoutes } from './device-api';
import { Hub, type HubSettings } from './hub';
import type { JsonObject } from './json';
import type { Listener } from './listener';
import type { ErrorForm, Refusal } from './refusal';
import { type TwinDocument, twinDocument } from './registry';
import { registryRoutes } from './registry-api';
import { type Answer, serveRest, type ServerTls } from './rest';
import { newKey } from './sas';
import { serviceRoutes } from './service-api';

export type { CloudMessage, CloudMessageInput, Telemetry } from './messages';
export { UNTHROTTLED, type Faults, type Limits, type Tier, type Unverified } from './settings';

export interface HubOptions extends HubSettings {
  tls: ServerTls;
  port?: number;
  amqpPort?: number;
  eventHubsPort?: number;
  /** Besides `$Default`. */
  consumerGroups?: string[];
}

export interface LinkRecord {
  address: string;
  /** The device's part in the link. */
  role: 'sender' | 'receiver';
  properties: JsonObject;
}

type Port = 'https' | 'amqp' | 'eventHubs';

const answerOf = (refusal: Refusal, form: ErrorForm = 'both'): Answer => ({
  status: refusal.status,
  headers: form === 'both' || form === 'header' ? { 'iothub-errorcode': refusal.name } : {},
  body: refusal.describe(form),
});

/** An IoT Hub on loopback, with the controls and records that a test needs. */
export class SimulatedHub extends Hub {
  private readonly gateway = new Gateway(this);
  private readonly eventHubs: EventHubs;
  private readonly servers = new Map<Port, Listener>();

  private constructor(options: HubOptions) {
    super(options);
    this.eventHubs = new EventHubs(this, options.consumerGroups ?? []);
  }

  static async start(options: HubOptions): Promise<SimulatedHub> {
    const hub = new SimulatedHub(options);
    try {
      await hub.listen(options);
    } catch (error) {
      await hub.stop();
      throw error;
    }
    return hub;
  }

  /** With the HTTPS port. */
  get host(): string {
    return `${this.hostname}:${this.portOf('https')}`;
  }

  get amqpPort(): number {
    return this.portOf('amqp');
  }

  get eventHubsConnectionString(): string {
    const endpoint = `sb://${EVENT_HUBS_HOSTNAME}:${this.portOf('eventHubs')}/`;
    return `Endpoint=${endpoint};${this.credentials('service')};EntityPath=${this.name}`;
  }

  get consumerGroups(): Set<string> {
    return this.eventHubs.consumerGroups;
  }

  get sockets(): Record<Port, number> {
    const count = (port: Port): number => this.servers.get(port)?.openSockets() ?? 0;
    return { https: count('https'), amqp: count('amqp'), eventHubs: count('eventHubs') };
  }

  get listeningCount(): number {
    return this.gateway.presence.listeningCount;
  }

  connectionString(policy = 'iothubowner'): string {
    return `HostName=${this.host};${this.credentials(policy)}`;
  }

  /** Returns the new connection string. Tokens that AMQP connections have put last until they expire. */
  rotatePolicyKey(policy: string): string {
    this.access.policy(policy).key = newKey();
    return this.connectionString(policy);
  }

  links(deviceId: string): LinkRecord[] {
    return this.gateway.presence.links(deviceId).map((link) => ({
      address: link.address,
      role: link instanceof Inlet ? 'sender' : 'receiver',
      properties: link.properties,
    }));
  }

  /** Over how many connections these devices' links are spread. */
  connectionsOf(deviceIds: string[]): number {
    return new Set(deviceIds.flatMap((deviceId) => this.gateway.presence.peerOf(deviceId) ?? [])).size;
  }

  /** Whether the device has a link open for cloud-to-device messages. */
  isListening(deviceId: string): boolean {
    return this.gateway.presence.outlet(deviceId, 'messages/devicebound') !== undefined;
  }

  /** Rejects with `code` 404103 when the device is not online, and 504101 when it does not answer. */
  invokeMethod(
    deviceId: string,
    name: string,
    payload?: unknown,
    timeouts?: MethodTimeouts,
  ): Promise<MethodResult> {
    return this.gateway.methods.invoke(deviceId, name, payload, timeouts);
  }

  /** Returns the new `$version`. */
  updateDesired(deviceId: string, desired: JsonObject): number {
    const device = this.devices.require(deviceId);
    this.changeTwin(device, { desired });
    return device.twin.versions.desired;
  }

  updateTags(deviceId: string, tags: JsonObject): void {
    this.changeTwin(this.devices.require(deviceId), { tags });
  }

  twin(deviceId: string): TwinDocument {
    return twinDocument(this.devices.require(deviceId));
  }

  dropConnections(): void {
    this.servers.forEach((listener) => listener.drop());
  }

  /** Leaves the open sockets half-open: they go silent, and new ones work. */
  freezeConnections(): void {
    this.servers.forEach((listener) => listener.freeze());
  }

  /** Fails the device's links in the way that `unverified.deviceFailure` says. */
  detachDevice(deviceId: string, condition = 'amqp:link:detach-forced'): void {
    this.gateway.presence.evict(deviceId, { condition, description: 'The hub closed the link' });
  }

  async stop(): Promise<void> {
    await Promise.all([...this.servers.values()].map((listener) => listener.stop()));
    for (const device of this.devices.all()) device.queue.clear();
    this.feedback.stop();
  }

  private async listen({ tls, port, amqpPort, eventHubsPort }: HubOptions): Promise<void> {
    const { faults, gateway, eventHubs, servers } = this;
    const routes = { ...deviceRoutes(this), ...registryRoutes(this), ...serviceRoutes(this, gateway) };
    const network = {
      outage: () => faults.outage,
      latencyMs: () => faults.latencyMs,
      refusal: () => faults.refusal,
    };
    const refuse = (refusal: Refusal): Answer => answerOf(refusal, faults.errorForm);
    servers.set('https', await serveRest({ tls, port, routes, refuse, ...network }));
    servers.set(
      'amqp',
      await serveAmqp({ tls, port: amqpPort, faults, connect: (peer) => gateway.connect(peer) }),
    );
    servers.set(
      'eventHubs',
      await serveAmqp({ tls, port: eventHubsPort, faults, connect: () => eventHubs.connect() }),
    );
  }

  private portOf(port: Port): number {
    return this.servers.get(port)?.port ?? 0;
  }

  private credentials(policy: string): string {
    return `SharedAccessKeyName=${policy};SharedAccessKey=${this.access.policy(policy).key}`;
  }
}

export const startHub = (options: HubOptions): Promise<SimulatedHub> => SimulatedHub.start(options);
