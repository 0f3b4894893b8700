import { Agent } from 'node:https';
import { RestApiClient } from 'azure-iot-http-base';
import { Amqp, Client, versionQueryString } from 'azure-iothub';
import { Amqp as AmqpBase } from 'azure-iothub/dist/common-amqp/amqp';
import { Message } from 'azure-iothub/dist/common-core/message';
import { NoRetry } from 'azure-iothub/dist/common-core/retry_policy';
import { memberOf } from '../../helpers/errors';
import { type Json, tryParseJson } from '../../helpers/json';
import { type Clock, HOUR_MS, SECOND_MS, sleep, systemClock, withDeadline } from '../../helpers/time';
import type { PolicyConnection } from './connection-string';
import { type HttpsPool, REQUEST_TIMEOUT_MS } from './https-pool';
import { type FeedbackRecord, feedbackRecordsOf } from './hub-feedback';
import { serviceFailure } from './hub-service-errors';
import { sharedAccessSignature, splitHost } from './identity';

const USER_AGENT = 'ttn-azure-connector';
const METHOD_TIMEOUT_SECONDS = 30;
const CLOSE_TIMEOUT_MS = 2 * SECOND_MS;
/** AMQP does not say that a queue is empty, so this much silence stands for it. */
const FEEDBACK_QUIET_MS = SECOND_MS;
const MAX_FEEDBACK_BATCHES = 100;

export interface OutgoingMessage {
  body: Buffer;
  properties: Record<string, string>;
  messageId: string;
  /** Which outcomes go to the hub's feedback queue. */
  ack?: 'none' | 'positive' | 'negative' | 'full';
  expiresAtMs?: number;
}

/** The SDK's own accepts each feedback batch on arrival, and cannot drop a socket that has gone silent. */
class Connection extends AmqpBase {
  readonly dropped = new AbortController();

  constructor() {
    super(false);
  }

  override connect(...[config, done]: Parameters<AmqpBase['connect']>): void {
    super.connect({ ...config, policyOverride: { signal: this.dropped.signal } }, done);
  }
}

/** The back end's side of a hub, through a policy with the ServiceConnect right. */
export class HubService {
  private readonly clients = new Map<Client, Connection>();

  constructor(
    private readonly policy: PolicyConnection,
    private readonly amqpPort: number,
    private readonly pool: HttpsPool,
    private readonly clock: Clock,
  ) {}

  /** Resolves once the message is in the device's queue. */
  async send(deviceId: string, outgoing: OutgoingMessage): Promise<void> {
    const { body, properties, messageId, ack, expiresAtMs } = outgoing;
    const message = new Message(body);
    message.messageId = messageId;
    if (ack) message.ack = ack;
    if (expiresAtMs !== undefined) message.expiryTimeUtc = Math.round(expiresAtMs);
    for (const [name, value] of Object.entries(properties)) message.properties.add(name, value);
    await this.withClient((client) => this.answer(client.send(deviceId, message), deviceId));
  }

  async invokeMethod(
    deviceId: string,
    name: string,
    payload: Json | undefined,
  ): Promise<{ status: number; payload: Json }> {
    // The pool ends a request sooner than a device may take to answer.
    const agent = new Agent({ port: splitHost(this.policy.host).port });
    const rest = this.rest();
    const client = new Client(
      new Amqp(this.access()),
      rest as unknown as ConstructorParameters<typeof Client>[1],
    );
    client.setRetryPolicy(new NoRetry());
    // The constructor above sets an agent of its own.
    rest.setOptions({ http: { agent } });
    const call = { methodName: name, payload, responseTimeoutInSeconds: METHOD_TIMEOUT_SECONDS };
    const timeoutMs = METHOD_TIMEOUT_SECONDS * SECOND_MS + REQUEST_TIMEOUT_MS;
    try {
      const answer = await this.answer(client.invokeDeviceMethod(deviceId, call), deviceId, timeoutMs);
      const result: unknown = answer.result;
      return {
        status: Number(memberOf(result, 'status')),
        payload: (memberOf(result, 'payload') ?? null) as Json,
      };
    } finally {
      agent.destroy();
    }
  }

  /** Empties the device's queue, and gives the number of messages that were in it. */
  async purge(deviceId: string): Promise<number> {
    const rest = this.rest();
    rest.setOptions({ http: { agent: this.pool.agentFor(this.policy.host) } });
    const path = `/devices/${encodeURIComponent(deviceId)}/commands${versionQueryString()}`;
    const purged = new Promise<unknown>((resolve, reject) => {
      rest.executeApiCall('DELETE', path, {}, null, (error: Error | null, body: unknown) =>
        error ? reject(error) : resolve(body),
      );
    });
    return Number(memberOf(await this.answer(purged, deviceId), 'totalMessagesPurged') ?? 0);
  }

  /** Reads the feedback that is waiting. A batch leaves the hub only after `handle` has resolved for it. */
  readFeedback(handle: (records: FeedbackRecord[]) => Promise<void>): Promise<void> {
    return this.withClient(async (client) => {
      const waiting: Message[] = [];
      let failure: unknown;
      const attached = new Promise<Client.ServiceReceiver>((resolve, reject) => {
        // With the promise form, a batch could arrive before its listener is there.
        client.getFeedbackReceiver((error, receiver) => {
          receiver?.on('error', (cause: unknown) => (failure = cause));
          receiver?.on('message', (message: Message) => waiting.push(message));
          if (receiver) resolve(receiver);
          else reject(error ?? new Error('no feedback link'));
        });
      });
      const receiver = await this.answer(attached);
      for (let count = 0; count < MAX_FEEDBACK_BATCHES; count++) {
        if (waiting.length === 0) await sleep(systemClock, FEEDBACK_QUIET_MS);
        if (failure) throw serviceFailure(this.policy, failure);
        const batch = waiting.shift();
        if (!batch) return;
        await handle(feedbackRecordsOf(tryParseJson(batch.getBytes().toString())));
        receiver.complete(batch, (error) => (failure ??= error));
      }
    });
  }

  /** Ends the connections of calls that are still under way. */
  async close(): Promise<void> {
    await Promise.all([...this.clients.keys()].map((client) => this.release(client)));
  }

  /** A connection for each call: calls are rare, and the SDK does not notice that an idle one has died. */
  private async withClient<T>(work: (client: Client) => Promise<T>): Promise<T> {
    const access = this.access();
    const connection = new Connection();
    const client = new Client(new Amqp({ ...access, host: `${access.host}:${this.amqpPort}` }, connection));
    client.setRetryPolicy(new NoRetry());
    this.clients.set(client, connection);
    try {
      return await work(client);
    } finally {
      await this.release(client);
    }
  }

  private async release(client: Client): Promise<void> {
    const connection = this.clients.get(client);
    if (!this.clients.delete(client)) return;
    await withDeadline(client.close(), CLOSE_TIMEOUT_MS, 'the hub').catch(() => connection?.dropped.abort());
  }

  private async answer<T>(call: Promise<T>, deviceId?: string, timeoutMs = REQUEST_TIMEOUT_MS): Promise<T> {
    try {
      return await withDeadline(call, timeoutMs, this.policy.host);
    } catch (error) {
      throw serviceFailure(this.policy, error, deviceId);
    }
  }

  private rest(): RestApiClient {
    return new RestApiClient(this.access(), USER_AGENT);
  }

  private access(): { host: string; sharedAccessSignature: string } {
    const host = splitHost(this.policy.host).hostname;
    return {
      host,
      sharedAccessSignature: sharedAccessSignature(host, this.policy, this.clock.now() + HOUR_MS),
    };
  }
}
