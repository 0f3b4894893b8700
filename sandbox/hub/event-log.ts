import type { Clock } from '../clock';
import { isoTime } from './json';
import type { Content, Telemetry } from './messages';

const PARTITION_COUNT = 4;

const NOTIFICATIONS = {
  twinChangeEvents: 'twinChangeNotification',
  deviceLifecycleEvents: 'deviceLifecycleNotification',
};

type NotificationSource = keyof typeof NOTIFICATIONS;

export interface RoutedEvent {
  source: 'Telemetry' | NotificationSource;
  deviceId: string;
  content: Content & { component?: string };
  sequenceNumber: number;
  atMs: number;
}

export interface Partition {
  /** The newest events, with consecutive sequence numbers. */
  events: RoutedEvent[];
  nextSequenceNumber: number;
  watchers: Set<() => void>;
}

/** Drops the oldest tenth when `list` is full, so that adding stays cheap. */
export function pushBounded<T>(list: T[], item: T, max: number): void {
  if (max === 0) return;
  if (list.length >= max) list.splice(0, Math.ceil(max / 10));
  list.push(item);
}

/** What the routes have sent to the built-in endpoint. */
export class EventLog {
  readonly routes = { telemetry: true, twinChangeEvents: true, deviceLifecycleEvents: true };
  readonly partitions: Partition[] = Array.from({ length: PARTITION_COUNT }, () => ({
    events: [],
    nextSequenceNumber: 0,
    watchers: new Set(),
  }));

  constructor(private readonly options: { name: string; clock: Clock; keepEvents: number }) {}

  addTelemetry(telemetry: Telemetry): void {
    if (this.routes.telemetry) this.add('Telemetry', telemetry.deviceId, telemetry);
  }

  notify(source: NotificationSource, opType: string, deviceId: string, body: object): void {
    if (!this.routes[source]) return;
    this.add(source, deviceId, {
      body: Buffer.from(JSON.stringify(body)),
      contentType: 'application/json',
      contentEncoding: 'utf-8',
      correlationId: this.options.clock.now().toString(16),
      properties: {
        hubName: this.options.name,
        deviceId,
        operationTimestamp: isoTime(this.options.clock.now()),
        'iothub-message-schema': NOTIFICATIONS[source],
        opType,
      },
    });
  }

  private add(source: RoutedEvent['source'], deviceId: string, content: Content): void {
    const partition =
      this.partitions[Buffer.from(deviceId).reduce((sum, byte) => sum + byte, 0) % PARTITION_COUNT];
    if (!partition) return;
    const { clock, keepEvents } = this.options;
    const sequenceNumber = partition.nextSequenceNumber++;
    pushBounded(
      partition.events,
      { source, deviceId, content, sequenceNumber, atMs: clock.now() },
      keepEvents,
    );
    partition.watchers.forEach((wake) => wake());
  }
}
