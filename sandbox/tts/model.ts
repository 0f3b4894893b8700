import type { EventEmitter } from 'node:events';
import type { Clock } from '../clock';
import type { Outage } from '../loopback-server';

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
  class_b_c?: { absolute_time?: string; gateways?: unknown[] };
}

/** The `encodeDownlink` of a JavaScript payload formatter. An empty object reaches it as null. */
export type Encoder = (input: { data: Json | null; fPort: number }) => {
  bytes?: number[] | Uint8Array;
  fPort?: number;
  errors?: string[];
};

/** `json` is an encoder that gives the JSON text's bytes; `endless` is one that runs out of time. */
export type Formatter = 'none' | 'cayenne' | 'json' | 'endless' | Encoder;

export type Operation = 'push' | 'replace';

/** `3.32` is the open-source stack as it was recorded; `hosted` has the changes up to v3.36. */
type Version = '3.32' | 'hosted';

export interface DeviceSettings {
  /** Made up unless given; null for an ABP device without one. */
  devEui?: string | null;
  joinEui?: string;
  /** Its root key in the Join Server. */
  appKey?: string;
  name?: string;
  attributes?: Record<string, string>;
  class?: 'A' | 'C';
  /** Replaces the application's, even when it is `none`. */
  formatter?: Formatter;
  versionIds?: Record<string, string>;
  locations?: Json;
  /** True unless given. The device then counts as having spoken, so class C reaches it. */
  joined?: boolean;
  multicast?: boolean;
  /** What the device's present data rate carries; the band's fastest unless given. */
  maxPayloadBytes?: number;
  /** In the registry, but unknown to this cluster's Application Server. */
  onOtherCluster?: boolean;
  /** How long after an uplink a downlink still makes its receive window; 5 unless given. */
  rx1DelaySeconds?: number;
  /** How often the Network Server asks for the device's status, which uses a window; never unless given. */
  statusEveryUplinks?: number;
  /** A downlink that the device hears, and that this is true of, makes it restart and join again. */
  restartsOn?: (downlink: Downlink) => boolean;
  /** The application packages that the device itself is associated with. */
  packages?: string[];
}

export interface ReceiveWindow {
  closesAtMs: number;
  /** The correlation ids of the uplink that opened it. */
  uplinkIds: string[];
  maxPayloadBytes: number;
  /** The Network Server has an acknowledgement or a MAC command of its own to send in it. */
  acknowledges: boolean;
  asksStatus: boolean;
}

/** What the Network Server remembers of a session's frames, as it is on the wire. */
export interface MacState {
  recent_uplinks: Json[];
  recent_downlinks: Json[];
  last_downlink_at?: string;
  last_confirmed_downlink_at?: string;
}

export interface Session {
  keyId: string;
  devAddr: string;
  /** From a join until the first uplink. */
  pending: boolean;
  fCntUp: number;
  /** The last counter given to a queued downlink. */
  fCntDown: number;
  lastFrame?: { fCnt: number; atMs: number };
  startedAt?: string;
  macState: MacState;
  /** Gone once it is used. */
  window?: ReceiveWindow;
  /** The counter of the uplink that last told the device's status, or `asked` while the answer is to come. */
  status?: number | 'asked';
  /** Known to the device alone: the confirmed frame that its next uplink acknowledges. */
  owedAck?: Downlink;
}

export interface Device extends DeviceSettings {
  application: Application;
  id: string;
  createdAtMs: number;
  updatedAtMs: number;
  lastSeenAtMs?: number;
  session?: Session;
  /** The one before the last join. */
  formerSession?: Session;
  queue: Downlink[];
  /** The confirmed downlink that the next uplink decides. */
  inFlight?: { downlink: Downlink; sentAtMs: number };
  losesNextFrame?: boolean;
}

/** The Network, Application and Join Server. Each keeps its own record of a device, beside the registry's. */
export const SERVERS = ['ns', 'as', 'js'] as const;
export type Server = (typeof SERVERS)[number];
export type ServerRecords = Partial<Record<Server, Json & { ids: Json }>>;

export interface ApplicationSettings {
  name?: string;
  attributes?: Record<string, string>;
  /** Without one, not even `none`, the application has no link. */
  formatter?: Formatter;
  /** Replaces the stack's. */
  version?: Version;
  /** The hosted services and Enterprise have it. Unless given, version 3.32 lacks it. */
  hasStorageIntegration?: boolean;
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
  /** By device id, once the API has written or deleted there. Until then a device has all three records. */
  records: Map<string, ServerRecords>;
  webhooks: Map<string, Webhook>;
  /** The default package associations, by port. */
  associations: Map<number, Json>;
}

/** A message on its way out, to webhooks and MQTT alike. */
export interface Published {
  application: string;
  device: string;
  type: MessageType;
  message: Json;
}

interface DeviceRecord {
  application: string;
  device: string;
  atMs: number;
}

export interface DownlinkRecord extends DeviceRecord {
  downlink: Downlink;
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
interface QueueCall extends DeviceRecord {
  held: Downlink[];
}

export interface Events {
  list: [QueueCall];
  replace: [QueueCall];
  push: [Push];
  /** A frame on the air. Either `reception` or `lostFrame` follows, with the same record. */
  transmission: [DownlinkRecord];
  reception: [DownlinkRecord];
  lostFrame: [DownlinkRecord];
  /** With the downlink that caused it. A `join` follows. */
  restart: [DownlinkRecord];
  join: [DeviceRecord];
  message: [Published];
  delivery: [Delivery];
}

/** The Storage Integration. Only its retention is documented. */
interface StorageOptions {
  retentionMs: number;
  /** How long after an uplink it can be read. */
  batchDelayMs: number;
  pageSize: number;
  /** Without them a page just ends. */
  /** `rowId`: a token names a page's last row, and the rows of a batch are not written in the order of time. */
  continuationTokens: boolean | 'rowId';
  inclusiveBounds: boolean;
}

export interface Options {
  version: Version;
  /** Without GPS time, a downlink for a set time fails when that time comes. */
  gatewayHasGps: boolean;
  /** Version 3.32 never has them. */
  attributesInMessages: boolean;
  queueCapacity: number;
  classCTimeoutMs: number;
  /** In real time, so that a jump of the clock fails no request. */
  webhookTimeoutMs: number;
  /** Failures in a row that suspend a webhook; 0 never does. */
  unhealthyAttemptsThreshold: number;
  unhealthyRetryIntervalMs: number;
  storage: StorageOptions;
}

export interface Faults {
  /** The cluster: its HTTP routes, and new MQTT connections. */
  outage: Outage;
  /** The registry's routes alone; true is `error`. */
  registryOutage: Outage | true;
  /** The Application Server can't reach it: pushes, replaces and lists fail. */
  networkServerOutage: boolean;
  /** So many pushes or replaces take effect, and then their connection is reset. */
  loseNextPushAnswers: number;
  /** So many queue listings come in the middle of an invalidation, and look empty. */
  emptyNextLists: number;
  /** So many frames are refused by the gateway. */
  refuseNextTransmissions: number;
  noSentEvents: boolean;
  /** So many pages of stored uplinks end half-way, with an error under status 200. */
  breakNextStreams: number;
  /** Asked of each frame on the air: true keeps the device from hearing it. */
  losesFrame?: (frame: DownlinkRecord) => boolean;
  rateLimitPerMinute?: number;
  /** The calls that may come at once; a minute's worth unless given. */
  rateLimitBurst?: number;
  /** When each copy of a downlink event goes out, in ms: `[]` drops it, `[0, 50]` doubles it. */
  events?: (event: Published & { downlink: Downlink }) => number[];
  /** Awaited before a call takes effect, and before it is answered: a slow network. `name` is the route's. */
  beforeCall?: (name: string) => unknown;
  beforeAnswer?: (name: string) => unknown;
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

export const isHosted = ({ options }: Stack, application: Application | undefined): boolean =>
  (application?.version ?? options.version) !== '3.32';

export const recordOf = ({ clock }: Stack, device: Device): DeviceRecord => ({
  application: device.application.id,
  device: device.id,
  atMs: clock.now(),
});

export const timestamp = (atMs: number): string => new Date(atMs).toISOString();
