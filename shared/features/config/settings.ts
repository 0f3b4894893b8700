import type { JsonObject } from '../../helpers/json';
import type { KeyVaultSettings } from '../../systems/azure/key-vault';

/** `keyvault:NAME`, `env:NAME`, `file:PATH`, or the value itself. */
export type SecretRef = string;

export interface TtsSettings {
  url: string;
  registryUrl: string;
  /** For the MQTT login. The open-source edition has none. */
  tenant?: string;
  mqttUrl: string;
  /** For MQTT. HTTPS takes extra CAs from NODE_EXTRA_CA_CERTS. */
  ca?: SecretRef;
}

export interface DpsSettings {
  idScope: string;
  groupKey: SecretRef;
  host: string;
  amqpPort: number;
  registrationsPerMinute: number;
  serviceConnectionString?: SecretRef;
  enrollmentGroupId?: string;
  hubConnectionString?: SecretRef;
}

export interface HubSettings {
  connectionString: SecretRef;
  amqpPort: number;
}

export interface MqttSettings {
  url: string;
  protocolVersion?: 4 | 5;
  clientIdPrefix?: string;
  username?: string;
  password?: SecretRef;
  ca?: SecretRef;
  cert?: SecretRef;
  key?: SecretRef;
  pfx?: SecretRef;
  passphrase?: SecretRef;
  fingerprint256?: string;
}

export interface BrokerSettings extends MqttSettings {
  topics: { up: string; down: string; status: string };
}

export interface WisgateSettings extends MqttSettings {
  topics: { rx: string; tx: string };
  encoding?: 'hexstring' | 'base64';
}

export interface Transform {
  /** Its place in the configuration, for errors. */
  setting: string;
  expression: string;
  /** Where it was read, relative to the configuration. */
  file?: string;
}

export interface TelemetrySettings {
  format: 'flat' | 'tts';
  legacyTime: boolean;
  radio: boolean;
  position: boolean;
  registryPosition: boolean;
  tidy: boolean;
  attributes: boolean | string[];
  normalized: boolean;
  transform?: Transform;
  /** By a model id, or `brand/model`. */
  transforms: Map<string, Transform>;
}

export type SettleOn = 'queued' | 'sent' | 'ack';

/** How a named command (an IoT Central command, a direct method or a writable property) becomes a downlink. */
export interface MethodSettings {
  port: number;
  confirmed?: boolean;
  priority?: string | number;
  queue?: 'push' | 'replace';
  payload?: JsonObject | string;
  settleOn?: SettleOn;
  maxAttempts?: number;
  ttlSeconds?: number;
  encoding?: 'base64' | 'hex';
  repeatable?: boolean;
  gateways?: string[];
}

export interface CommandSettings {
  mode: 'listen' | 'poll' | 'off';
  pollOn: 'webhook' | 'hubEvents';
  minPollSeconds: number;
  settleOn?: SettleOn;
  whenHoldEnds: 'handOver' | 'withdraw';
  maxAttempts?: number;
  maxDeliveryCount: number;
  hubLifetimeSeconds?: number;
  requireEncoding: boolean;
  undecidedSeconds: number;
  expireAfterSeconds: number;
  retentionDays: number;
  feedback: boolean;
  methods: Record<string, MethodSettings>;
}

export interface TwinSettings {
  enabled: boolean;
  position: boolean;
  minReportSeconds: number;
  properties: Record<string, MethodSettings>;
}

export interface CatchUpSettings {
  enabled: boolean;
  delaySeconds: number;
  retentionHours?: number;
}

/** What may be set once for all applications, and again for one. */
export interface Inherited {
  enabledByDefault: boolean;
  modelId?: string;
  modelIdFromVersionIds: boolean;
  deviceId: string;
  onRemoved: 'keep' | 'disable' | 'delete';
  telemetry: TelemetrySettings;
  commands: CommandSettings;
  twin: TwinSettings;
  catchUp: CatchUpSettings;
}

/** Exactly one of `dps`, `hub` and `broker` is there. `tts` is there whenever `apiKey` is. */
export interface Application extends Inherited {
  id: string;
  source: 'webhook' | 'mqtt' | 'wisgate';
  tts?: TtsSettings;
  apiKey?: SecretRef;
  webhookSecret?: SecretRef;
  devicesFromAzure: { enabled: boolean; delete: boolean };
  wisgate?: WisgateSettings;
  dps?: DpsSettings;
  hub?: HubSettings;
  broker?: BrokerSettings;
}

export interface HubEventsSettings {
  trigger: 'eventHubs' | 'eventGrid';
  connection: string;
  consumerGroup: string;
}

export interface SyncSettings {
  schedule: string;
  maxPassSeconds: number;
  maxRemovedPercent: number;
}

export interface Tuning {
  forwardDeadlineMs: number;
  retryForSeconds: number;
  maxRetryDelaySeconds: number;
  cachedDevices: number;
  cacheIdleSeconds: number;
  refreshSeconds: number;
  reprovisionSeconds: number;
  unreachableSeconds: number;
  pushGraceSeconds: number;
  receivesPerMinute: number;
  connectionsPerSecond: number;
  sendsPerSecond: number;
  devicesPerConnection: number;
  leaseSeconds: number;
}

export interface Problem {
  path: string;
  message: string;
}

export interface BrokenApplication {
  problems: Problem[];
  /** With this, its uplinks are still accepted, and wait in the retry queue for the fix. */
  webhookSecret?: SecretRef;
  /** With defaults in place of what is wrong, so fit only for deciding what must wait for the fix. */
  asRead: Application;
}

export interface Config {
  /** `file:` references are relative to this folder. */
  directory: string;
  keyVault: KeyVaultSettings;
  listeners: number;
  legacyRoutes: boolean;
  status: { allowSending: boolean };
  hubEvents?: HubEventsSettings;
  sync: SyncSettings;
  tuning: Tuning;
  /** What an application gets when it sets nothing of its own. */
  inherited: Inherited;
  applications: Map<string, Application>;
  broken: Map<string, BrokenApplication>;
  problems: Problem[];
}
