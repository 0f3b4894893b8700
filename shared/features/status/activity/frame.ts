import { isObject, type Json, type JsonObject } from '../../../helpers/json';
import type { TtsUplink } from '../../../systems/tts/message';
import { signalOf } from '../../uplink/radio';

const MAX_VALUES_LENGTH = 200;
const MAX_VALUE_DEPTH = 3;
const SEPARATOR = ', ';

/** Without a unit where the decoder's number could be either. */
export interface Battery {
  value: number;
  unit?: 'V' | '%';
}

/** What the operator sees of an uplink. */
export interface Frame {
  atMs: number;
  fCnt?: number;
  port?: number;
  rssi?: number;
  snr?: number;
  gateways?: number;
  /** The first decoded values as one line, or else the bytes in hex. */
  values?: string;
}

const BATTERY_KEY = /^(?:vbatt?|batt?(?:ery)?[_ ]?(m?v|vol(?:t|tage)?|level|perc(?:ent|entage)?|\(%\))?)$/i;

function batteryIn(key: string, given: Json | undefined): Battery | undefined {
  const named = BATTERY_KEY.exec(key);
  const inner = named && (isObject(given) ? given.value : given);
  if (typeof inner !== 'number' && typeof inner !== 'string') return undefined;
  const [, digits, written = ''] = /^(\d+(?:\.\d+)?) ?(m?V|%)?$/.exec(String(inner)) ?? [];
  if (digits === undefined) return undefined;
  const value = Number(digits);
  const said = `${written} ${named?.[1] ?? ''} ${key.charAt(0)}`;
  if (/%|perc/i.test(said)) return { value, unit: '%' };
  if (value >= 1000 && value <= 30_000) return { value: value / 1000, unit: 'V' };
  if (value < 30 && (/\bv/i.test(said) || (value < 6 && !Number.isInteger(value))))
    return { value: Math.round(value * 1000) / 1000, unit: 'V' };
  return /level/i.test(said) && value <= 100 ? { value, unit: '%' } : { value };
}

/** From the decoder where it gives one, or else from the device's last answer to the Network Server. */
export function batteryOf({
  decoded_payload,
  last_battery_percentage: status,
}: TtsUplink): Battery | undefined {
  for (const key in decoded_payload) {
    const battery = batteryIn(key, decoded_payload[key]);
    if (battery) return battery;
  }
  return isObject(status) && typeof status.value === 'number'
    ? { value: Math.round(status.value), unit: '%' }
    : undefined;
}

/** Joined at the end: a string that is added to keeps every piece, and takes several times the memory. */
function lineOf(decoded: JsonObject): string {
  const pieces: string[] = [];
  let length = -SEPARATOR.length;
  const add = (values: JsonObject | Json[], path: string, depth: number): void => {
    for (const [key, value] of Object.entries(values)) {
      if (length > MAX_VALUES_LENGTH) return;
      if (typeof value !== 'object') {
        const piece = `${path}${key}: ${String(value)}`;
        pieces.push(piece);
        length += SEPARATOR.length + piece.length;
      } else if (value && depth < MAX_VALUE_DEPTH) add(value, `${path}${key}.`, depth + 1);
    }
  };
  add(decoded, '', 1);
  return pieces.join(SEPARATOR);
}

/** A slice would keep the whole text alive, so it is copied. */
export const startOf = (text: string, length: number): string =>
  Buffer.from(text.slice(0, length)).toString();

function valuesOf({ decoded_payload, frm_payload }: TtsUplink): string | undefined {
  const line =
    lineOf(decoded_payload ?? {}) ||
    Buffer.from(frm_payload ?? '', 'base64')
      .toString('hex')
      .toUpperCase();
  return line.length > MAX_VALUES_LENGTH ? `${startOf(line, MAX_VALUES_LENGTH)}…` : line || undefined;
}

export function frameOf(uplink: TtsUplink, atMs: number): Frame {
  const { rssi, snr, receptions } = signalOf(uplink);
  return {
    atMs,
    // TTS leaves out a zero.
    fCnt: uplink.f_cnt ?? 0,
    port: uplink.f_port ?? 0,
    rssi: rssi ?? undefined,
    snr: snr ?? undefined,
    gateways: receptions || undefined,
    values: valuesOf(uplink),
  };
}
