import { type Json, type JsonObject, numberOf, valueAt } from '../../helpers/json';
import type { TtsUplink } from '../../systems/tts/message';

/** Packet Broker stands in for the gateways behind it. */
function gatewayOf(reception: Json | undefined): Json {
  return (
    valueAt(reception, ['packet_broker', 'forwarder_gateway_id']) ??
    valueAt(reception, ['gateway_ids', 'gateway_id']) ??
    null
  );
}

const rssiOf = (reception: Json | undefined): number | null =>
  numberOf(valueAt(reception, ['rssi']) ?? valueAt(reception, ['channel_rssi'])) ?? null;

interface Signal {
  rssi: number | null;
  snr: number | null;
  gateway: Json;
  receptions: number;
}

/** Of the strongest reception. */
export function signalOf({ rx_metadata }: TtsUplink): Signal {
  const receptions = Array.isArray(rx_metadata) ? rx_metadata : [];
  const [best] = receptions.toSorted((a, b) => (rssiOf(b) ?? -999) - (rssiOf(a) ?? -999));
  const rssi = rssiOf(best);
  // TTS leaves out an SNR of 0.
  const snr = numberOf(valueAt(best, ['snr'])) ?? (rssi === null ? null : 0);
  return { rssi, snr, gateway: gatewayOf(best), receptions: receptions.length };
}

/** The signal, and the transmission's settings. */
export function radioOf(uplink: TtsUplink): JsonObject {
  const { rssi, snr, gateway, receptions } = signalOf(uplink);
  const { settings } = uplink;
  const lora = valueAt(settings, ['data_rate', 'lora']);
  return {
    Rssi: rssi,
    Snr: snr,
    Gateway: gateway,
    Receptions: receptions,
    FrequencyHz: numberOf(valueAt(settings, ['frequency'])) ?? null,
    SpreadingFactor: numberOf(valueAt(lora, ['spreading_factor'])) ?? null,
    BandwidthHz: numberOf(valueAt(lora, ['bandwidth'])) ?? null,
  };
}
