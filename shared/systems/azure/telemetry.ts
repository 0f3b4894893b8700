import type { JsonObject } from '../../helpers/json';

/** `True` on an uplink that the catch-up has fetched. */
export const RECOVERED_PROPERTY = 'Recovered';

/** Names the model's component that a message belongs to. The hub takes it as a system property. */
export const COMPONENT_PROPERTY = 'dt-subject';

/** A device-to-cloud message. */
export interface Telemetry {
  /** The same on every retry, so that a reader can drop duplicates. */
  messageId: string;
  properties: Record<string, string>;
  body: JsonObject;
  /** Cached by `bodyTextOf`. */
  bodyText?: string;
}

/** The body as JSON. The hub and the status page both need this text, so it is serialised only once. */
export function bodyTextOf(telemetry: Telemetry): string {
  return (telemetry.bodyText ??= JSON.stringify(telemetry.body));
}
