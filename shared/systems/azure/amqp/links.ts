import type { ConnectorError } from '../../../helpers/errors';
import type { Json, JsonObject } from '../../../helpers/json';
import type { CloudMessage, Settlement } from '../cloud-message';
import type { HubIdentity } from '../identity';

export interface MethodResult {
  status: number;
  body: JsonObject;
}

export interface TwinDocument {
  desired: JsonObject;
  reported: JsonObject;
}

export interface LinkHandlers {
  /** Asked before each attach and each token renewal, so that a new key or a new hub is picked up. */
  identity(): Promise<HubIdentity>;
  /** The hub gets credit for one more message when this promise ends, whether or not the message is settled. */
  onMessage(message: CloudMessage): Promise<void>;
  /** `payload` is the raw request body, which may be empty or not JSON. */
  onMethod(name: string, payload: Buffer): Promise<MethodResult>;
  /** If present, the twin's links are opened too. */
  twin?: {
    /** Called after each attach. */
    onTwin(twin: TwinDocument): void;
    /** Only patches newer than the `$version` of the last `onTwin`. */
    onDesired(patch: JsonObject): void;
  };
  onUp(): void;
  /** The link rebuilds itself. `device_unknown` and `device_disabled` mean that the hub refuses the device. */
  onDown(error: ConnectorError): void;
}

/** One device's AMQP links, kept up until closed. */
export interface DeviceLink {
  readonly up: boolean;
  /** False when this link does not hold that lock. True means sent: the hub acknowledges no settlement. */
  settle(lockToken: string, settlement: Settlement): Promise<boolean>;
  report(patch: Record<string, Json>): Promise<void>;
  close(): Promise<void>;
}
