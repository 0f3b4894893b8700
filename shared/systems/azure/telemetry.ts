import type { JsonObject } from '../../helpers/json';

/** `True` on an uplink that the catch-up has fetched. */
export const RECOVERED_PROPERTY = 'Recovered';

/** A device-to-cloud message. */
export interface Telemetry {
  /** The same on every retry, so that a reader can drop doubles. */
  messageId: string;
  properties: Record<string, string>;
  body: JsonObject;
}
