import type { EventEmitter } from 'node:events';
import type { Clock } from '../clock';
import type { Outage } from '../loopback-server';
import type { Formatter } from './formatters';

export type Json = Record<string, unknown>;

export const isJsonObject = (value: unknown): value is Json =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Each message type's key in the envelope, and the end of its MQTT topic. */
export const TOPIC_SUFFIXES = {
  uplink_message: 'up',
  uplink_normalized: 'up/normalized',
  join_accept: 'join',
  downlink_queued: 'down/queued',
  downlink_sent: 'down/sent',
  downlink_ack: 'down/ack',
  downlink_nack: 'down/nack',
  downlink_failed: 'down/failed',
  downlink_queue_invalidated: 'down/invalidated',
  location_solved: 'location/solved',
  service_data: 'service/data',
};
export type MessageType = keyof typeof TOPIC_SUFFIXES;
export const MESSAGE_TYPES = Object.keys(TOPIC_SUFFIXES) as MessageType[];

/** As it is on the wire, so a zero value is absent. */
export interface Downlink {
  f_port?: number;
  f_cnt?: number;
  session_key_id?: string;
  frm_payload?: string;
  decoded_payload?: Json;
  confirmed?: boolean;
  priority?: string;
  correlation_ids: string[];
  confirmed_retry?: { attempt?: number; max_attempts?: number };
  class_b_c?: { absolute_time?: string };
}

export type Operation = 'push' | 'replace';

export interface DeviceSettings {
  /** Made up unless given; null for an ABP device without one. */
  devEui?: string | null;
  name?: string;
  attributes?: Record<string, string>;
  class?: 'A' | 'C';
  /** Replaces the application's, even when it is `none`. */
  formatter?: Formatter;
  versionIds?: Record<string, string>;
  locations?: Json;
  /** True unless given. */
  joined?: boolean;
  multicast?: boolean;
  /** What the device's present data rate carries; the band's fastest unless given. */
  maxPayloadBytes?: number;
  /** In the registry, but unknown to this cluster's Application Server. */
  onOtherCluster?: boolean;
}

export interface Device extends DeviceSettings {
  application: Application;
  id: string;
  createdAtMs: number;
  updatedAtMs: number;
  lastSeenAtMs?: number;
  session?: { keyId: string; devAddr: string; fCntUp: number; fCntDown: number };
  queue: Downlink[];
  /** The confirmed downlink that the next uplink decides. */
  inFlight?: Downlink;
}

export interface ApplicationSettings {
  name?: string;
  attributes?: Record<string, string>;
  formatter?: Formatter;
}

export interface Webhook extends Partial<Record<MessageType, { path?: string }>> {
  ids: { application_ids: { application_id: string }; webhook_id: string };
  created_at: string;
  updated_at: string;
  base_url: string;
  format: string;
  headers?: Record<string, string>;
  downlink_api_key?: string;
  field_mask?: { paths?: string[] };
  paused?: boolean;
  health_status?: {
    healthy?: Json;
    unhealthy?: {
      failed_attempts: string;
      last_failed_attempt_at: string;
      last_failed_attempt_details: Json;
    };
  };
}

export interface Application extends ApplicationSettings {
  id: string;
  createdAtMs: number;
  devices: Map<string, Device>;
  webhooks: Map<string, Webhook>;
}

/** A message on its way out, to webhooks and MQTT alike. */
export interface Published {
  application: string;
  device: string;
  type: MessageType;
  message: Json;
}

export interface DownlinkRecord {
  application: string;
  device: string;
  downlink: Downlink;
  atMs: number;
}

export interface Push extends DownlinkRecord {
  operation: Operation;
}

export interface Delivery extends Published {
  url: string;
  /** 0 when no answer came; `error` then says why. */
  status: number;
  error?: string;
  durationMs: number;
}

/** A call that read or replaced a device's queue, and what the queue truly held just before. */
export interface QueueCall {
  application: string;
  device: string;
  held: Downlink[];
  atMs: number;
}

export interface Events {
  list: [QueueCall];
  replace: [QueueCall];
  push: [Push];
  transmission: [DownlinkRecord];
  message: [Published];
  delivery: [Delivery];
}

export interface Options {
  /** True from v3.34 on. */
  attributesInMessages: boolean;
  queueCapacity: number;
  classCTimeoutMs: number;
  /** In real time, so that a jump of the clock fails no request. */
  webhookTimeoutMs: number;
  /** Failures in a row that suspend a webhook; 0 never does. */
  unhealthyAttemptsThreshold: number;
  unhealthyRetryIntervalMs: number;
}

export interface Faults {
  /** The cluster: its HTTP routes, and new MQTT connections. */
  outage: Outage;
  /** The registry's routes alone; true is `error`. */
  registryOutage: Outage | true;
  /** So many pushes or replaces take effect, and then their connection is reset. */
  loseNextPushAnswers: number;
  /** So many queue listings come in the middle of an invalidation, and look empty. */
  emptyNextLists: number;
  /** So many frames are refused by the gateway. */
  refuseNextTransmissions: number;
  noSentEvents: boolean;
  rateLimitPerMinute?: number;
  /** When each copy of a downlink event goes out, in ms: `[]` drops it, `[0, 50]` doubles it. */
  events?: (event: Published & { downlink: Downlink }) => number[];
  /** Runs when a page of devices has been read and more are to come, before it is answered. */
  betweenPages?: (listing: { application: string; page: number }) => unknown;
}

/** What the parts of the simulator share. */
export interface Stack {
  clock: Clock;
  tenant: string | undefined;
  /** Host and port of the cluster, known once it listens. */
  host: string;
  options: Options;
  faults: Faults;
  events: EventEmitter<Events>;
}

export const timestamp = (atMs: number): string => new Date(atMs).toISOString();
