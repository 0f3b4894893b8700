import type { Connector } from '../../shared/connector';
import type { Inherited } from '../../shared/features/config/settings';
import type { DeviceRef } from '../../shared/features/devices/record';
import { addAttributes } from '../../shared/features/uplink/telemetry';
import { addTidied } from '../../shared/features/uplink/tidy';
import { Budget } from '../../shared/helpers/budget';
import { messageOf } from '../../shared/helpers/errors';
import { isObject, type JsonObject, tryParseJson } from '../../shared/helpers/json';
import { DAY_MS, MINUTE_MS } from '../../shared/helpers/time';
import type { TtsApi } from '../../shared/systems/tts/api';
import { StoredUplinks } from '../../shared/systems/tts/stored-uplinks';
import type { Saved } from '../saved';
import { printable } from '../terminal';
import { envelopeOf } from './write';

const BACK_MS = 2 * DAY_MS;
const MAX_UPLINKS = 2000;

/** The device's uplinks of the last two days, where TTS stores them. */
export async function* storedUplinksOf(
  { clock }: Connector,
  api: TtsApi | undefined,
  device: string,
): AsyncGenerator<Saved> {
  if (!api) return;
  const nowMs = clock.now();
  const stored = new StoredUplinks(api, new Budget(clock, nowMs + 2 * MINUTE_MS));
  let count = 0;
  try {
    for await (const page of stored.pages({ fromMs: nowMs - BACK_MS, toMs: nowMs }, 0, device)) {
      for (const { line } of page)
        yield { place: `${device}, stored uplink ${++count}`, value: tryParseJson(line) ?? null };
      if (count >= MAX_UPLINKS) return;
    }
  } catch (error) {
    console.error(printable(`TTS's stored uplinks cannot be read: ${messageOf(error)}`));
  }
}

/** The device's last telemetry, as the connector has sent it. */
export async function lastTelemetryOf({ operator }: Connector, ref: DeviceRef): Promise<JsonObject> {
  const { lastTelemetry } = await (await operator()).fleet.detail(ref);
  const body = lastTelemetry && tryParseJson(lastTelemetry.text);
  if (isObject(body)) return body;
  const why = lastTelemetry ? 'its last telemetry is too long to have been kept' : 'it has sent nothing';
  throw new Error(
    `TTS has stored nothing of ${ref.device}, and ${why}; export its live data from the Console, and give that file`,
  );
}

/** What `tidy` would have made of telemetry that was sent with these settings. */
export function asTidied(sent: JsonObject, settings: Inherited): JsonObject {
  const { telemetry } = settings;
  if (telemetry.tidy || telemetry.format === 'tts') return sent;
  const envelope = new Set([...envelopeOf(settings).keys(), 'MeasuredAtUtc']);
  const body: JsonObject = {};
  for (const [name, value] of Object.entries(sent)) {
    const original = name.replace(/^decoded_/, '');
    if (envelope.has(name)) body[name] = value;
    else if (telemetry.attributes && name === 'Attributes')
      addAttributes(body, { attributes: value }, { ...telemetry, tidy: true });
    else if (telemetry.normalized && /^Normalized\d*$/.test(name) && isObject(value))
      addTidied(body, value, name);
    else addTidied(body, { [envelope.has(original) ? original : name]: value });
  }
  return body;
}
