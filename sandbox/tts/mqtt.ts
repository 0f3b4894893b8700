import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import { createServer } from 'node:tls';
import { type AuthenticateError, type Client, createBroker, type PublishPacket } from 'aedes';
import { listenOnLoopback } from '../loopback-server';
import { type ApiKey, type ApiKeys, hasRight } from './access';
import { parseDownlinks } from './downlink-schema';
import { TtsError } from './errors';
import { type Operation, type Stack, TOPIC_SUFFIXES } from './model';
import type { Network } from './network';
import { downlinkResource, type RateLimiter } from './rate-limit';
import type { Registry } from './registry';
import { parseBody } from './wire';

/** A reader that is this far behind loses messages. */
const MAX_UNSENT_BYTES = 256 * 1024;

export interface MqttServer {
  url: string;
  connections(): number;
  stop(): Promise<void>;
}

interface Services {
  stack: Stack;
  keys: ApiKeys;
  limiter: RateLimiter;
  registry: Registry;
  network: Network;
}

/** Runs `action`, and gives the refusal that TTS would make of it. */
function refusalOf(action: () => void): TtsError | null {
  try {
    action();
    return null;
  } catch (error) {
    if (error instanceof TtsError) return error;
    throw error;
  }
}

export async function startMqtt(
  tls: { cert: string; key: string },
  { stack, keys, limiter, registry, network }: Services,
): Promise<MqttServer> {
  const logins = new Map<Client, ApiKey>();
  const userOf = (application: string): string =>
    stack.tenant ? `${application}@${stack.tenant}` : application;

  /** Only a spent rate limit is told to the client, by closing its connection. */
  function takeDownlinks(key: ApiKey, { topic, payload }: PublishPacket): TtsError | null {
    const [, user, device = '', operation] =
      /^v3\/([^/]+)\/devices\/([^/]+)\/down\/(push|replace)$/.exec(topic) ?? [];
    if (user !== userOf(key.application) || !hasRight(key, 'TRAFFIC_DOWN_WRITE')) return null;
    const resource = downlinkResource(stack, registry.application(key.application), device);
    const overLimit = refusalOf(() => limiter.take(resource));
    if (overLimit) return overLimit;
    refusalOf(() => {
      const downlinks = parseDownlinks(parseBody(payload), 'lenient');
      network.enqueue(registry.clusterDevice(key.application, device), operation as Operation, downlinks);
    });
    return null;
  }

  // Like TTS, aedes speaks MQTT 3.1 and 3.1.1, and refuses 5.
  const broker = createBroker({
    preConnect(_client, packet, done) {
      // There are no stored sessions or wills, and a repeated client id pushes nobody out.
      Object.assign(packet, { clientId: randomUUID().slice(-12), clean: true, will: undefined });
      done(null, true);
    },
    authenticate(client, user, password, done) {
      const error = refusalOf(() => {
        const key = keys.authenticate(password?.toString() ?? '');
        if (user !== userOf(key.application))
          throw new TtsError('no_application_rights', { uid: user ?? '' });
        logins.set(client, key);
        client.conn.once('close', () => logins.delete(client));
      });
      done(error as AuthenticateError | null, !error);
    },
    authorizeSubscribe(client, subscription, done) {
      const [version, user] = subscription.topic.split('/');
      const users = ['#', '+', userOf(logins.get(client)?.application ?? '')];
      const allowed = version === '#' || (version === 'v3' && users.includes(user ?? ''));
      done(null, allowed ? subscription : null);
    },
    authorizePublish(client, packet, done) {
      const key = client && logins.get(client);
      const error = key ? takeDownlinks(key, packet) : null;
      // What a client publishes reaches no subscriber.
      Object.assign(packet, { topic: 'taken', retain: false });
      done(error);
    },
    authorizeForward(client, packet) {
      const key = logins.get(client);
      const mayRead = key && hasRight(key, 'TRAFFIC_READ');
      const keepsUp = client.conn.writableLength < MAX_UNSENT_BYTES;
      return mayRead && keepsUp && packet.topic.startsWith(`v3/${userOf(key.application)}/`) ? packet : null;
    },
  });

  stack.events.on('message', ({ application, device, type, message }) => {
    if (logins.size === 0) return;
    const topic = `v3/${userOf(application)}/devices/${device}/${TOPIC_SUFFIXES[type]}`;
    const payload = JSON.stringify(message);
    broker.publish({ cmd: 'publish', topic, payload, qos: 0, retain: false, dup: false }, () => undefined);
  });

  const server = createServer({ cert: tls.cert, key: tls.key, noDelay: true }, (socket: Socket) => {
    if (!stack.faults.outage) broker.handle(socket);
    else if (stack.faults.outage === 'hang') socket.on('error', () => undefined).resume();
    else socket.destroy();
  });
  const listening = await listenOnLoopback(server);
  return {
    url: `mqtts://127.0.0.1:${listening.port}`,
    connections: () => logins.size,
    async stop() {
      await listening.stop();
      await new Promise<void>((resolve) => broker.close(resolve));
    },
  };
}
