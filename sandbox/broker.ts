import { once } from 'node:events';
import { type AddressInfo, createServer as createTcpServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, TLSSocket } from 'node:tls';
import Aedes, { type Client } from 'aedes';

export interface BrokerOptions {
  /** Without it the broker speaks plain MQTT. `ca` is the CA of client certificates. */
  tls?: { cert: string; key: string; ca?: string };
  port?: number;
  requireClientCert?: boolean;
  /** Without it every login is accepted. */
  authenticate?: (login: Login) => boolean;
  /** Asked for each topic and filter. A refused publish costs the connection, as on Event Grid. */
  refuses?: (topic: string, action: 'publish' | 'subscribe') => boolean;
}

export interface Login {
  clientId: string;
  username: string | undefined;
  password: string | undefined;
  /** Of the client certificate. */
  commonName: string | undefined;
}

export interface Published {
  clientId: string;
  topic: string;
  payload: Buffer;
  qos: number;
  retain: boolean;
}

const MAX_RECORDS = 10_000;

/** An MQTT 3.1.1 broker on loopback. */
export async function startBroker(options: BrokerOptions = {}): Promise<Broker> {
  const broker = new Broker(options);
  await broker.goOnline();
  return broker;
}

class Broker {
  /** The latest of what clients have sent, oldest first. Refused publishes and filters are left out. */
  readonly published: Published[] = [];
  readonly logins: Login[] = [];
  readonly subscriptions: { clientId: string; filter: string }[] = [];
  readonly acknowledged: { clientId: string }[] = [];
  /** While set, a publish is recorded but neither acknowledged nor passed on. */
  swallowPublishes = false;
  refuses: BrokerOptions['refuses'];
  port: number;
  private aedes: Aedes;
  private readonly server: Server;
  private readonly sockets = new Set<Socket>();

  constructor(private readonly options: BrokerOptions) {
    const { tls, requireClientCert = false } = options;
    const handle = (socket: Socket): void => void this.aedes.handle(socket.setNoDelay());
    this.refuses = options.refuses;
    this.port = options.port ?? 0;
    this.aedes = this.createAedes();
    this.server = tls
      ? createTlsServer({ cert: tls.cert, key: tls.key, ca: tls.ca, requestCert: requireClientCert }, handle)
      : createTcpServer(handle);
    this.server.on('connection', (socket: Socket) => {
      this.sockets.add(socket);
      socket.once('close', () => this.sockets.delete(socket));
    });
  }

  get url(): string {
    return `${this.options.tls ? 'mqtts' : 'mqtt'}://127.0.0.1:${this.port}`;
  }

  /** Publishes as some other client would; at QoS 1 unless told otherwise. */
  publish(
    topic: string,
    payload: string | Buffer,
    { qos = 1, retain = false }: { qos?: 0 | 1; retain?: boolean } = {},
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      const packet = {
        cmd: 'publish',
        topic,
        payload: Buffer.from(payload),
        qos,
        retain,
        dup: false,
      } as const;
      this.aedes.publish(packet, (error) => (error ? reject(error) : resolve()));
    });
  }

  dropConnections(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  /** Stops listening. Sessions and retained messages stay for `goOnline`, which takes the same port. */
  async goOffline(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    this.dropConnections();
    await closed;
  }

  async goOnline(): Promise<void> {
    await once(this.server.listen(this.port, '127.0.0.1'), 'listening');
    this.port = (this.server.address() as AddressInfo).port;
  }

  /** Comes back on the same port, without its sessions and retained messages. */
  async restart(): Promise<void> {
    await this.stop();
    this.aedes = this.createAedes();
    await this.goOnline();
  }

  async stop(): Promise<void> {
    await this.goOffline();
    await new Promise<void>((resolve) => this.aedes.close(resolve));
  }

  private createAedes(): Aedes {
    const aedes = new Aedes({
      authenticate: (client, username, password, done) => {
        const login = {
          clientId: client.id,
          username,
          password: password?.toString(),
          commonName: commonNameOf(client),
        };
        record(this.logins, login);
        done(null, this.options.authenticate?.(login) ?? true);
      },
      authorizePublish: (client, { topic, payload, qos, retain }, done) => {
        if (this.refuses?.(topic, 'publish')) {
          done(new Error('topic refused'));
          return;
        }
        record(this.published, {
          clientId: client?.id ?? '',
          topic,
          payload: Buffer.from(payload),
          qos,
          retain,
        });
        if (!this.swallowPublishes) done(null);
      },
      authorizeSubscribe: (_client, subscription, done) =>
        done(null, this.refuses?.(subscription.topic, 'subscribe') ? null : subscription),
    });
    aedes.on('subscribe', (subscriptions, client) => {
      for (const { topic, qos } of subscriptions) {
        if (qos <= 2) record(this.subscriptions, { clientId: client.id, filter: topic });
      }
    });
    aedes.on('ack', (_packet, client) => record(this.acknowledged, { clientId: client.id }));
    return aedes;
  }
}

function commonNameOf({ conn }: Client): string | undefined {
  const subject = conn instanceof TLSSocket ? conn.getPeerX509Certificate()?.subject : undefined;
  return /^CN=(.*)$/m.exec(subject ?? '')?.[1];
}

function record<T>(records: T[], entry: T): void {
  if (records.push(entry) > MAX_RECORDS) records.shift();
}
