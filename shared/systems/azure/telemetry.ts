import type { JsonObject } from '../../helpers/json';

/** `True` on an uplink that the catch-up has fetched. */
export const RECOVERED_PROPERTY = 'Recovered';

/** Names the component of a model that a message is of. The SDK sends it as a system property. */
export const COMPONENT_PROPERTY = 'dt-subject';

/** A device-to-cloud message. */
export interface Telemetry {
  /** The same on every retry, so that a reader can drop doubles. */
  messageId: string;
  properties: Record<string, string>;
  body: JsonObject;
  /** Kept by `bodyTextOf`. */
  bodyText?: string;
}

/** The body as JSON. The hub and the status page both need it, and it is dear to make twice. */
export function bodyTextOf(telemetry: Telemetry): string {
  return (telemetry.bodyText ??= JSON.stringify(telemetry.body));
}
