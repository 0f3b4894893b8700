import rhea, { type Message } from 'rhea';
import type { Partition, RoutedEvent } from '../event-log';
import type { Hub } from '../hub';
import { objectOf, textOf } from '../json';
import { Refusal } from '../refusal';
import { covers, keyBytes, type SasToken, unauthorized } from '../sas';
import { readPutToken } from './claims';
import { amqpError, messageOf } from './encoding';
import { type Link, Outlet } from './links';
import type { Endpoint } from './server';

/** Node refuses an IP address as a TLS server name, and the Event Hubs client always sends one. */
export const EVENT_HUBS_HOSTNAME = 'localhost';

/** An offset is a byte position in the real service. Here it only has to differ from the sequence number. */
const OFFSET_STEP = 512;
const STRING_32 = 0xb1;
const MAX_READERS = 5;
const READER_ADDRESS = /^\/?([^/]+)\/ConsumerGroups\/([^/]+)\/Partitions\/(\d+)$/i;
/** The .NET client writes no quotes, and may put a colon before a sequence number. */
const POSITION =
  /^amqp\.annotation\.x-opt-(offset|sequence-number|enqueued-time) (>=?) [':]?(-?\d+|@latest)'?$/;

const long = (value: number): unknown => rhea.types.wrap_long(value);
const firstSequenceNumber = (partition: Partition): number =>
  partition.nextSequenceNumber - partition.events.length;

function encode(hub: Hub, { source, deviceId, content, sequenceNumber, atMs }: RoutedEvent): Message {
  const sender = { 'iothub-connection-auth-generation-id': hub.devices.get(deviceId)?.generationId ?? '' };
  return {
    ...messageOf(content),
    ...(source !== 'Telemetry' && { user_id: hub.name }),
    message_annotations: {
      'iothub-connection-device-id': deviceId,
      'iothub-enqueuedtime': new Date(atMs),
      'iothub-message-source': source,
      ...(source === 'Telemetry' && sender),
      ...(content.component && { 'dt-subject': content.component }),
      'x-opt-sequence-number': long(sequenceNumber),
      'x-opt-offset': String(sequenceNumber * OFFSET_STEP),
      'x-opt-enqueued-time': new Date(atMs),
    },
  };
}

function startOf(partition: Partition, link: Link): number {
  const filter = objectOf(objectOf(link.raw.source).filter)['apache.org:selector-filter:string'];
  if (filter === undefined) return 0;
  const [, field, operator, value] = POSITION.exec(textOf(objectOf(filter).value ?? filter) ?? '') ?? [];
  if (value === undefined) throw new Refusal('ArgumentInvalid', 'The start position is not valid');
  const first = partition.events.find(({ sequenceNumber, atMs }) => {
    const position =
      field === 'enqueued-time' ? atMs : sequenceNumber * (field === 'offset' ? OFFSET_STEP : 1);
    return operator === '>' ? position > Number(value) : position >= Number(value);
  });
  return first?.sequenceNumber ?? partition.nextSequenceNumber;
}

/** The hub's built-in endpoint, as an Event Hubs consumer sees it. */
export class EventHubs {
  readonly consumerGroups: Set<string>;
  /** The owner level of each reader, by consumer group and partition. */
  private readonly readers = new Map<string, Map<Outlet, number>>();
  private readonly createdAt: Date;

  constructor(
    private readonly hub: Hub,
    consumerGroups: string[],
  ) {
    this.consumerGroups = new Set(['$Default', ...consumerGroups]);
    this.createdAt = new Date(hub.clock.now());
  }

  connect(): Endpoint {
    let token: SasToken | undefined;
    const putToken = (request: Message): void => {
      token = this.authorise(readPutToken(this.hub, request).token);
    };
    return {
      nodes: new Map<string, (request: Message) => unknown>([
        ['$cbs', putToken],
        ['$management', (request) => this.describe(request)],
      ]),
      attach: (link) => {
        if (!token || token.expiresAtMs <= this.hub.tokenClock.now())
          throw unauthorized('No valid token was put');
        this.read(link);
      },
    };
  }

  private authorise(token: SasToken): SasToken {
    const { key, rights } = this.hub.access.policy(token.keyName);
    const isForUs = covers(token.resource.replace(/\/.*/, ''), EVENT_HUBS_HOSTNAME, '');
    // Event Hubs signs with the key's text, IoT Hub with its bytes. This endpoint takes both.
    const isSigned = token.isSignedWith(Buffer.from(key)) || token.isSignedWith(keyBytes(key));
    if (!isForUs || !isSigned || !rights.includes('ServiceConnect')) throw unauthorized('Unauthorized');
    return token;
  }

  private partition(entity: unknown, id: unknown): Partition {
    const partition = this.hub.log.partitions[Number(id)];
    if (entity !== this.hub.name || !partition)
      throw new Refusal('NotFound', 'The entity could not be found');
    return partition;
  }

  private describe(request: Message): unknown {
    const { name, type, partition: id = '0', security_token } = objectOf(request.application_properties);
    this.authorise(this.hub.access.read(textOf(security_token)));
    const partition = this.partition(name, id);
    if (type === 'com.microsoft:eventhub') {
      const ids = [...this.hub.log.partitions.keys()].map(String);
      // The .NET client takes an array, and no list.
      const partition_ids: unknown = rhea.types.wrap_array(ids, STRING_32, undefined);
      return { name, created_at: this.createdAt, partition_count: ids.length, partition_ids };
    }
    const last = partition.events.at(-1);
    return {
      name,
      partition: id,
      begin_sequence_number: long(last ? firstSequenceNumber(partition) : -1),
      last_enqueued_sequence_number: long(last?.sequenceNumber ?? -1),
      last_enqueued_offset: String(last ? last.sequenceNumber * OFFSET_STEP : -1),
      last_enqueued_time_utc: new Date(last?.atMs ?? 0),
      is_partition_empty: !last,
    };
  }

  private read(link: Link): void {
    const [, entity, group = '', id = ''] = READER_ADDRESS.exec(link.address) ?? [];
    const partition = this.partition(entity, id);
    const known = [...this.consumerGroups].find((name) => name.toLowerCase() === group.toLowerCase());
    if (!known || !(link instanceof Outlet)) {
      throw new Refusal('NotFound', `The messaging entity '${link.address}' could not be found`);
    }
    let next = startOf(partition, link);
    this.seat(`${known}/${id}`, link);
    link.drawFrom(partition.watchers, () => {
      const event = partition.events[Math.max(0, next - firstSequenceNumber(partition))];
      if (!event) return undefined;
      next = event.sequenceNumber + 1;
      return { message: encode(this.hub, event) };
    });
  }

  /** A reader with an owner level (an epoch) puts out all whose level is no higher. */
  private seat(place: string, link: Outlet): void {
    const readers = this.readers.get(place) ?? new Map<Outlet, number>();
    this.readers.set(place, readers);
    const level = Number(link.properties['com.microsoft:epoch'] ?? -1);
    const stolen = new Refusal('LinkCreationConflict', 'A reader with a higher epoch has the partition');
    if ([...readers.values()].some((other) => other > level)) throw stolen;
    if (level >= 0) for (const other of readers.keys()) other.close(amqpError(stolen));
    if (readers.size >= MAX_READERS) throw new Refusal('IotHubQuotaExceeded', 'Too many readers');
    readers.set(link, level);
    link.onClose(() => readers.delete(link));
  }
}
