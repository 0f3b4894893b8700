import type { Socket } from 'node:net';
import { type IClientOptions, type IPublishPacket, MqttClient, ReasonCodes } from 'mqtt';
import pLimit from 'p-limit';
import { ConnectorError, memberOf, messageOf } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import {
  BROKER_IS_SLOW,
  connectError,
  hungUpError,
  hungUpOnPublishError,
  notSentError,
  refusedPublishError,
  refusedSubscriptionError,
} from './errors';
import type { Inbox, MqttMessage } from './inbox';
import { type Endpoint, STALL_MS } from './socket';
import type { TlsSettings } from './tls';

export interface MqttSettings extends TlsSettings {
  /** `mqtts://HOST[:PORT]`, or `mqtt://` for no TLS. */
  url: string;
  /** 4 is MQTT 3.1.1. When unset: 5, or 4 if the broker answers that it does not know 5. */
  protocolVersion?: 4 | 5;
  clientId: string;
  username?: string;
  password?: string;
  /** The broker keeps the subscriptions and their QoS 1 messages while this client id is away. */
  persistent?: boolean;
  keepAliveSeconds?: number;
}

/** MQTT 5 only. */
export interface PublishProperties {
  userProperties?: Record<string, string>;
  contentType?: string;
}

/** By default Event Grid keeps a session for no longer than this. */
const SESSION_EXPIRY_SECONDS = 8 * 3600;
const RECEIVE_MAXIMUM = 100;
const MAX_IN_FLIGHT = 100;
const MAX_WAITING_PUBLISHES = 10_000;
const DISCONNECT_TIMEOUT_MS = SECOND_MS;
/** If `handleMessage` passes an error, the library reads the next packet but sends no PUBACK. We send that later. */
const ACKNOWLEDGED_LATER = new Error('acknowledged later');

/** One network connection. It never reconnects, so the library has no chance to repeat a publish. */
export class Connection {
  /** Resolves, with the cause, when the connection has ended. */
  readonly closed: Promise<ConnectorError>;
  readonly accepted: Promise<{ sessionPresent: boolean }>;
  private readonly client: MqttClient;
  /** Absent until the broker has accepted the login. */
  private inFlight: pLimit.Limit | undefined;
  private readonly unanswered = new Set<(why: string) => void>();
  private cause: unknown;
  private overflowed = false;

  constructor(
    private readonly socket: Socket,
    private readonly endpoint: Endpoint,
    private readonly settings: MqttSettings,
    private readonly inbox: Inbox,
  ) {
    this.client = new MqttClient(() => socket, clientOptions(settings));
    this.client.on('error', (error) => (this.cause ??= error));
    this.client.on('disconnect', ({ reasonCode = 0 }) => this.drop(reasonText(reasonCode)));
    this.client.on('packetreceive', (packet) => {
      // Stored messages follow the CONNACK sooner than the library's connect event.
      if (packet.cmd === 'connack' && !(packet.reasonCode ?? packet.returnCode) && !packet.sessionPresent) {
        inbox.forgetSession();
      }
    });
    this.client.handleMessage = (packet, readOn) => {
      this.receive(packet);
      readOn(packet.qos === 1 ? ACKNOWLEDGED_LATER : undefined);
    };
    this.closed = new Promise((resolve) => {
      socket.once('close', () => {
        const error = this.closeError();
        for (const fail of this.unanswered) fail(error.message);
        this.client.end(true);
        resolve(error);
      });
    });
    this.accepted = new Promise((resolve, reject) => {
      this.client.once('connect', (connack) => {
        // The library ignores the broker's Receive Maximum, and a broker drops a client that exceeds it.
        this.inFlight = pLimit(Math.min(connack.properties?.receiveMaximum ?? Infinity, MAX_IN_FLIGHT));
        resolve(connack);
      });
      void this.closed.then(reject);
    });
  }

  /** One filter at a time, so that the error can name the filter if the broker closes the connection. */
  subscribe(filter: string): Promise<void> {
    return new Promise((resolve, reject) => {
      this.client.subscribe(filter, { qos: 1 }, (error) => {
        if (!error) resolve();
        else if (this.socket.destroyed) reject(refusedSubscriptionError(filter, 'the connection closed'));
        else reject(refusedSubscriptionError(filter, messageOf(error)));
      });
    });
  }

  /** `maySend` is asked once the message has an in-flight slot. */
  async publish(
    topic: string,
    payload: string | Buffer,
    properties: PublishProperties,
    maySend: () => boolean,
  ): Promise<void> {
    const { inFlight } = this;
    if (!inFlight || inFlight.pendingCount >= MAX_WAITING_PUBLISHES)
      throw notSentError(topic, BROKER_IS_SLOW);
    await inFlight(() => {
      if (!this.socket.writable) throw notSentError(topic, this.closeError().message);
      if (!maySend()) throw notSentError(topic, 'Nobody is waiting any more.');
      return this.send(topic, payload, properties);
    });
  }

  /** Sends DISCONNECT at once. The library's `end` would first wait for the outstanding PUBACKs. */
  async close(why: string): Promise<void> {
    this.cause ??= why;
    if (this.socket.writable) this.socket.end(Buffer.from([0xe0, 0]));
    const timer = setTimeout(() => this.socket.destroy(), DISCONNECT_TIMEOUT_MS);
    await this.closed;
    clearTimeout(timer);
  }

  private drop(why: string): void {
    this.cause ??= why;
    this.socket.destroy();
  }

  private send(topic: string, payload: string | Buffer, given: PublishProperties): Promise<void> {
    const { userProperties = {}, contentType } = given;
    // The library cannot encode an empty set of user properties.
    const properties = {
      ...(Object.keys(userProperties).length > 0 && { userProperties }),
      ...(contentType !== undefined && { contentType }),
    };
    const stall = setTimeout(() => this.drop('a publish was never acknowledged'), STALL_MS);
    let fail: (why: string) => void;
    return new Promise<void>((resolve, reject) => {
      fail = (why) => reject(hungUpOnPublishError(topic, why));
      this.unanswered.add(fail);
      this.client.publish(topic, payload, { qos: 1, properties }, (error) => {
        if (!error) resolve();
        // The library also fails what is in flight when it gives up on a connection; the socket's close follows.
        else if (error.message !== 'Connection closed') reject(refusedPublishError(topic, error, reasonText));
      });
    }).finally(() => {
      clearTimeout(stall);
      this.unanswered.delete(fail);
    });
  }

  private receive(packet: IPublishPacket): void {
    const packetId = packet.qos === 1 ? packet.messageId : undefined;
    const stored = packetId !== undefined && this.settings.persistent === true;
    // Later messages must not overtake a message that was left with the broker.
    if (stored && this.overflowed) return;
    const ack = packetId === undefined ? undefined : { packetId, send: () => this.sendPuback(packetId) };
    if (this.inbox.offer({ message: messageOfPacket(packet), stored, ack }) || !ack || this.overflowed)
      return;
    // Only a new connection makes the broker repeat a message, or frees that message's in-flight slot.
    this.overflowed = true;
    void this.inbox.drained().then(() => this.close('too many messages were waiting'));
  }

  /** The short form of a successful PUBACK is the same in both versions of MQTT. */
  private sendPuback(packetId: number): boolean {
    if (!this.socket.writable) return false;
    this.socket.write(Buffer.from([0x40, 2, packetId >> 8, packetId & 0xff]));
    return true;
  }

  private closeError(): ConnectorError {
    const { address, secure } = this.endpoint;
    if (this.inFlight) {
      const why = messageOf(this.cause ?? 'the broker closed it');
      return new ConnectorError(
        'mqtt_disconnected',
        `The connection to the MQTT broker at ${address} ended (${why}).`,
      );
    }
    const hungUp =
      this.cause === undefined || /^(ECONNRESET|EPIPE)$/.test(String(memberOf(this.cause, 'code')));
    const hasCertificate = Boolean(this.settings.cert ?? this.settings.pfx);
    return hungUp ? hungUpError(address, { secure, hasCertificate }) : connectError(address, this.cause);
  }
}

function clientOptions(settings: MqttSettings): IClientOptions {
  const { protocolVersion, clientId, username, password, persistent } = settings;
  return {
    protocolVersion,
    clientId,
    username,
    password,
    keepalive: settings.keepAliveSeconds ?? 30,
    clean: !persistent,
    reconnectPeriod: 0,
    resubscribe: false,
    properties: {
      receiveMaximum: RECEIVE_MAXIMUM,
      ...(persistent && { sessionExpiryInterval: SESSION_EXPIRY_SECONDS }),
    },
  };
}

function messageOfPacket(packet: IPublishPacket): MqttMessage {
  const { topic, payload, retain, dup, messageId, properties } = packet;
  const entries = Object.entries(properties?.userProperties ?? {});
  return {
    topic,
    // A copy, since the packet's payload keeps the socket's whole buffer alive.
    payload: Buffer.from(payload),
    retained: retain,
    packetId: messageId,
    repeated: dup,
    expiresInSeconds: properties?.messageExpiryInterval,
    // A name may come several times. Choosing one of its values would be a guess.
    userProperties: Object.fromEntries(
      entries.map(([name, value]) => [name, [...new Set([value].flat())].join()]),
    ),
  };
}

function reasonText(reasonCode: number): string {
  const text = (ReasonCodes as Record<number, string | undefined>)[reasonCode];
  return text ? `${text}, reason code ${reasonCode}` : `reason code ${reasonCode}`;
}
