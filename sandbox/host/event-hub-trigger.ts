import {
  earliestEventPosition,
  EventHubConsumerClient,
  latestEventPosition,
  parseEventHubConnectionString,
  type ReceivedEventData,
} from '@azure/event-hubs';
import type { AppFunction, TypedData } from './core-api';
import { appSetting, expandSettings } from './host-json';
import { messageOf } from './protocol';
import type { Input, Runtime } from './runtime';
import { textFor } from './trigger-data';

const RECONNECT_MS = 1000;
const CALL_DEADLINE_MS = 15_000;

/** The real host gives the annotations and the AMQP properties together, under their wire names. */
function systemPropertiesOf(event: ReceivedEventData): Record<string, unknown> {
  const { messageAnnotations, properties = {} } = event.getRawAmqpMessage();
  const named = Object.entries(properties).map(([name, value]: [string, unknown]) => [
    name.replace(/[A-Z]/g, (sign) => `-${sign.toLowerCase()}`),
    value,
  ]);
  return { ...messageAnnotations, ...(Object.fromEntries(named) as object) };
}

const EVENT_METADATA: Record<string, (event: ReceivedEventData) => unknown> = {
  EnqueuedTimeUtc: (event) => event.enqueuedTimeUtc,
  Offset: (event) => event.offset,
  PartitionKey: (event) => event.partitionKey,
  Properties: (event) => event.properties ?? {},
  SequenceNumber: (event) => event.sequenceNumber,
  SystemProperties: systemPropertiesOf,
};

function bytesOf({ body }: { body: unknown }): Buffer {
  if (Buffer.isBuffer(body)) return body;
  return Buffer.from(typeof body === 'string' ? body : JSON.stringify(body ?? null));
}

export class EventHubTrigger {
  private readonly connectionString: string;
  private readonly eventHubName: string;
  private readonly consumerGroup: string;
  private readonly isMany: boolean;
  private readonly batches = new Map<string, Promise<void>>();

  constructor(
    private readonly runtime: Runtime,
    private readonly target: AppFunction,
  ) {
    const { connection = '', eventHubName = '', consumerGroup = '$Default', cardinality } = target.trigger;
    this.connectionString = appSetting(connection);
    // The connection string's own EntityPath wins over the binding's name.
    this.eventHubName =
      parseEventHubConnectionString(this.connectionString).eventHubName ?? expandSettings(eventHubName);
    this.consumerGroup = expandSettings(consumerGroup);
    this.isMany = cardinality === 'many';
  }

  async listen(): Promise<void> {
    do {
      const client = new EventHubConsumerClient(
        this.consumerGroup,
        this.connectionString,
        this.eventHubName,
        {
          retryOptions: { maxRetries: 0, timeoutInMs: CALL_DEADLINE_MS },
        },
      );
      try {
        const partitionIds = await client.getPartitionIds();
        await Promise.all(partitionIds.map((partitionId) => this.read(client, partitionId)));
      } catch (error) {
        this.runtime.log(this.target, 'warning', `Cannot read ${this.eventHubName}: ${messageOf(error)}`);
      }
      // On a connection that has fallen silent, closing may never end.
      await Promise.race([client.close().catch(() => undefined), this.runtime.pause(CALL_DEADLINE_MS)]);
      await Promise.allSettled(this.batches.values());
    } while (await this.runtime.pause(RECONNECT_MS));
  }

  /** Reads on from the partition's checkpoint, and rejects at the first fault. */
  private async read(client: EventHubConsumerClient, partitionId: string): Promise<never> {
    const { maxEventBatchSize = 100, initialOffsetOptions } =
      this.runtime.hostJson.extensions?.eventHubs ?? {};
    const key = [client.fullyQualifiedNamespace, this.eventHubName, this.consumerGroup, partitionId].join(
      '/',
    );
    const offset = await this.runtime.host.call('readCheckpoint', key);
    const fromEnd = initialOffsetOptions?.type?.toLowerCase() === 'fromend';
    const initial = fromEnd ? latestEventPosition : earliestEventPosition;
    const partition = {
      FullyQualifiedNamespace: client.fullyQualifiedNamespace,
      EventHubName: this.eventHubName,
      ConsumerGroup: this.consumerGroup,
      PartitionId: partitionId,
    };
    return new Promise((_, reject) => {
      client.subscribe(
        partitionId,
        {
          processEvents: (events) => {
            const batch = this.runtime.track(this.process(events, partition, key));
            this.batches.set(partitionId, batch);
            return batch;
          },
          processError: (error) => {
            reject(error);
            return Promise.resolve();
          },
        },
        {
          startPosition: offset === undefined ? initial : { offset },
          maxBatchSize: this.isMany ? maxEventBatchSize : 1,
          // The SDK notices a dropped connection only when this wait has ended.
          maxWaitTimeInSeconds: 1,
          skipParsingBodyAsJson: true,
        },
      );
    });
  }

  /** The checkpoint moves on after a throw too, but not when a stop cut the retries short. */
  private async process(events: ReceivedEventData[], partition: object, key: string): Promise<void> {
    const { runtime } = this;
    const last = events.at(-1);
    if (!last || runtime.signal.aborted) return;
    const { data, metadata } = this.isMany ? this.batchInput(events) : this.singleInput(last);
    const input = { data, metadata: { ...metadata, PartitionContext: partition } };
    const { error } = await runtime.invokeWithRetry(this.target, input);
    if (error === undefined || !this.runtime.signal.aborted) {
      await runtime.host.call('writeCheckpoint', key, last.offset);
    }
  }

  private batchInput(events: ReceivedEventData[]): Input {
    const bytes = events.map(bytesOf);
    const data: TypedData =
      this.target.trigger.dataType === 'binary'
        ? { collectionBytes: { bytes } }
        : { collectionString: { string: bytes.map((each) => textFor(this.target.trigger, String(each))) } };
    const arrays = Object.entries(EVENT_METADATA).map(
      ([name, read]) => [`${name}Array`, events.map(read)] as const,
    );
    return { data, metadata: Object.fromEntries(arrays) };
  }

  private singleInput(event: ReceivedEventData): Input {
    const bytes = bytesOf(event);
    const data =
      this.target.trigger.dataType === 'binary'
        ? { bytes }
        : { string: textFor(this.target.trigger, String(bytes)) };
    const values = Object.entries(EVENT_METADATA).map(([name, read]) => [name, read(event)] as const);
    return { data, metadata: Object.fromEntries(values) };
  }
}
