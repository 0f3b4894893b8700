import { NoRetry } from 'azure-iot-common';
import { Amqp, Client } from 'azure-iothub';
import rhea, { type Delivery, type Message } from 'rhea';
import { memberOf } from '../../helpers/errors';
import { type Json, tryParseJson } from '../../helpers/json';
import { type Clock, SECOND_MS, sleep, systemClock } from '../../helpers/time';
import { HubConnection } from './amqp/connection';
import { fromCondition } from './amqp/failures';
import type { AmqpSession } from './amqp/session';
import { IDLE_TIMEOUT_MS } from './amqp/settings';
import { bodyOf, CLIENT_VERSION, dataSection } from './amqp/wire';
import type { PolicyConnection } from './connection-string';
import { type HttpsPool, REQUEST_TIMEOUT_MS } from './https-pool';
import { detailsOf } from './hub-causes';
import { serviceFailure } from './hub-errors';
import { type FeedbackRecord, feedbackRecordsOf } from './hub-feedback';
import { splitHost, TOKEN_LIFE_MS } from './identity';
import { PolicyAccess, withPolicyClient } from './policy-rest';

const METHOD_TIMEOUT_SECONDS = 30;
/** AMQP does not say that a queue is empty, so this much silence is taken to mean that. */
const FEEDBACK_QUIET_MS = SECOND_MS;
const MAX_FEEDBACK_BATCHES = 100;
const UUID = /^[\da-f]{8}-[\da-f]{4}-[1-5][\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/;

export interface OutgoingMessage {
  body: Buffer;
  properties: Record<string, string>;
  messageId: string;
  /** Which outcomes go to the hub's feedback queue. */
  ack?: 'none' | 'positive' | 'negative' | 'full';
  expiresAtMs?: number;
}

/** Encoded as the service SDK does it. */
function amqpMessageOf(
  deviceId: string,
  { body, properties, messageId, ack, expiresAtMs }: OutgoingMessage,
): Message {
  const all = { ...(ack && { 'iothub-ack': ack }), ...properties };
  return {
    to: `/devices/${encodeURIComponent(deviceId)}/messages/devicebound`,
    message_id: UUID.test(messageId) ? rhea.string_to_uuid(messageId) : messageId,
    ...(expiresAtMs !== undefined && { absolute_expiry_time: new Date(Math.round(expiresAtMs)) }),
    application_properties: Object.keys(all).length > 0 ? all : undefined,
    body: dataSection(body),
  };
}

/** The SDK's client, used only for direct methods, which go over HTTPS. */
class MethodClient extends Client {
  constructor(config: Client.TransportConfigOptions, rest: never) {
    super(new Amqp(config), rest);
    this.setRetryPolicy(new NoRetry());
  }
}

/**
 * The back end's side of a hub, through a policy with the ServiceConnect right. Messages and feedback use our own AMQP
 * connection: the SDK's accepts each feedback batch on arrival, and cannot drop a socket that has gone silent.
 */
export class HubService extends PolicyAccess {
  private readonly sessions = new Set<AmqpSession>();

  constructor(
    policy: PolicyConnection,
    private readonly amqpPort: number,
    pool: HttpsPool,
    clock: Clock,
  ) {
    super(policy, pool, clock);
  }

  /** Resolves once the message is in the device's queue. */
  send(deviceId: string, outgoing: OutgoingMessage): Promise<void> {
    return this.withSession(async (session) => {
      const sender = await session.openSender({
        target: '/messages/devicebound',
        properties: CLIENT_VERSION,
      });
      const transfer = (): Promise<void> =>
        new Promise((resolve, reject) => {
          const delivery = sender.send(amqpMessageOf(deviceId, outgoing));
          const refused = (): void => reject(fromCondition(memberOf(delivery.remote_state, 'error')));
          sender
            .on('accepted', () => resolve())
            .on('rejected', refused)
            .on('released', refused);
        });
      await session.step(this.policy.host, transfer);
    }, deviceId);
  }

  async invokeMethod(
    deviceId: string,
    name: string,
    payload: Json | undefined,
  ): Promise<{ status: number; payload: Json }> {
    const call = { methodName: name, payload, responseTimeoutInSeconds: METHOD_TIMEOUT_SECONDS };
    const invoke = async (client: Client): Promise<unknown> =>
      (await client.invokeDeviceMethod(deviceId, call)).result;
    const timeoutMs = METHOD_TIMEOUT_SECONDS * SECOND_MS + REQUEST_TIMEOUT_MS;
    const result = await withPolicyClient(this, MethodClient, invoke, timeoutMs).catch((error: unknown) => {
      throw serviceFailure(this.policy, error, deviceId);
    });
    return {
      status: Number(memberOf(result, 'status')),
      payload: (memberOf(result, 'payload') ?? null) as Json,
    };
  }

  /** Reads the feedback that is waiting. A batch leaves the hub only after `handle` has resolved for it. */
  readFeedback(handle: (records: FeedbackRecord[]) => Promise<void>): Promise<void> {
    return this.withSession(async (session) => {
      const waiting: { message: Message; delivery: Delivery }[] = [];
      const options = {
        source: '/messages/serviceBound/feedback',
        properties: CLIENT_VERSION,
        autoaccept: false,
      };
      await session.openReceiver(options, (message, delivery) => waiting.push({ message, delivery }));
      for (let count = 0; count < MAX_FEEDBACK_BATCHES; count++) {
        if (waiting.length === 0) await sleep(systemClock, FEEDBACK_QUIET_MS);
        session.assertAlive();
        const batch = waiting.shift();
        if (!batch) return;
        await handle(feedbackRecordsOf(tryParseJson(bodyOf(batch.message).toString())));
        session.assertAlive();
        batch.delivery.accept();
      }
    });
  }

  /** Ends the connections of calls that are still under way. */
  async close(): Promise<void> {
    await Promise.all([...this.sessions].map((session) => session.close()));
  }

  /** Calls are rare, so each has a connection of its own, which closes with its one session. */
  private async withSession(work: (session: AmqpSession) => Promise<void>, deviceId?: string): Promise<void> {
    const { hostname } = splitHost(this.policy.host);
    const timeouts = { idleTimeoutMs: IDLE_TIMEOUT_MS, stepTimeoutMs: REQUEST_TIMEOUT_MS };
    const connection = new HubConnection({ hostname, port: this.amqpPort }, 1, timeouts);
    const session = connection.addSession();
    this.sessions.add(session);
    try {
      await connection.authorize(session, hostname, this.policy, this.clock.now() + TOKEN_LIFE_MS);
      await work(session);
    } catch (error) {
      throw detailsOf(error) ? serviceFailure(this.policy, error, deviceId) : error;
    } finally {
      this.sessions.delete(session);
      await session.close();
    }
  }
}
