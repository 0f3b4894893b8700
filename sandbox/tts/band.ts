// EU868, at 125 kHz and coding rate 4/5.

/** What the fastest data rate carries. */
export const BAND_MAX_BYTES = 242;

export function maxPayloadBytes(spreadingFactor: number): number {
  if (spreadingFactor >= 10) return 51;
  return spreadingFactor === 9 ? 115 : BAND_MAX_BYTES;
}

/** LoRa's time on air, for an uplink of so many bytes in all. */
export function airtimeSeconds(bytes: number, spreadingFactor: number): number {
  const bitsPerSymbol = spreadingFactor >= 11 ? spreadingFactor - 2 : spreadingFactor;
  const blocks = Math.ceil((8 * bytes - 4 * spreadingFactor + 44) / (4 * bitsPerSymbol));
  const symbols = 12.25 + 8 + 5 * blocks;
  return (symbols * 2 ** spreadingFactor) / 125_000;
}
