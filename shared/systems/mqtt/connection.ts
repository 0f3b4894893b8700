import type { Socket } from 'node:net';
import { type IClientOptions, type IPublishPacket, MqttClient } from 'mqtt';
import { type ConnectorError, memberOf, messageOf } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import { connectError, hungUpError, mqttError, reasonText, refusedSubscriptionError } from './errors';
import type { Inbox, MqttMessage } from './inbox';
import { Outbox } from './outbox';
import type { Endpoint } from './socket';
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

/** By default Event Grid keeps a session for no longer than this. */
const SESSION_EXPIRY_SECONDS = 8 * 3600;
const RECEIVE_MAXIMUM = 100;
const DISCONNECT_TIMEOUT_MS = SECOND_MS;
/** If `handleMessage` passes an error, the library reads the next packet but sends no PUBACK. We send that later. */
const ACKNOWLEDGED_LATER = new Error('acknowledged later');

/** One network connection. It never reconnects, so the library has no chance to repeat a publish. */
export class Connection {
  /** Resolves, with the cause, when the connection has ended. */
  readonly closed: Promise<ConnectorError>;
  readonly accepted: Promise<{ sessionPresent: boolean; outbox: Outbox }>;
  private readonly client: MqttClient;
  private outbox: Outbox | undefined;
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
        this.outbox?.close(error.message);
        this.client.end(true);
        resolve(error);
      });
    });
    this.accepted = new Promise((resolve, reject) => {
      this.client.once('connect', ({ sessionPresent }) => {
        this.outbox = new Outbox(this.client, () => this.drop('a publish was never acknowledged'));
        resolve({ sessionPresent, outbox: this.outbox });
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

  drop(why: string): void {
    this.cause ??= why;
    this.socket.destroy();
  }

  /** Sends DISCONNECT at once. The library's `end` would first wait for the outstanding PUBACKs. */
  async close(why: string): Promise<void> {
    this.cause ??= why;
    if (this.socket.writable) this.socket.end(Buffer.from([0xe0, 0]));
    const timer = setTimeout(() => this.socket.destroy(), DISCONNECT_TIMEOUT_MS);
    await this.closed;
    clearTimeout(timer);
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
    if (this.outbox) {
      const why = messageOf(this.cause ?? 'the broker closed it');
      return mqttError(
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
  const {
    protocolVersion,
    clientId,
    username,
    password,
    persistent = false,
    keepAliveSeconds = 30,
  } = settings;
  return {
    protocolVersion,
    clientId,
    username,
    password,
    keepalive: keepAliveSeconds,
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
