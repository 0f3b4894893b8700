import { readBase64, readHex } from '../../helpers/bytes';
import { ConnectorError } from '../../helpers/errors';
import { isObject, type Json, type JsonObject, numberOf, quote, tryParseJson } from '../../helpers/json';
import { isoTime, SECOND_MS } from '../../helpers/time';
import { readMessage, type TtsMessage } from '../../systems/tts/message';
import type { WisgateSettings } from './settings';

export type Encoding = NonNullable<WisgateSettings['encoding']>;

export interface WisgateUplink {
  message: TtsMessage;
  /** Absent when the uplink does not show it. */
  encoding?: Encoding;
}

const READERS = { hexstring: readHex, base64: readBase64 };
const ENCODINGS = Object.keys(READERS) as Encoding[];
/** As seconds this is the year 5138; as milliseconds, 1973. */
const LEAST_MILLISECONDS = 1e11;

const unusable = (message: string): ConnectorError => new ConnectorError('bad_message', message);

function timeOf(timestamp: Json | undefined): string | undefined {
  const number = numberOf(timestamp);
  if (number === undefined) return typeof timestamp === 'string' ? timestamp : undefined;
  const timeMs = number < LEAST_MILLISECONDS ? number * SECOND_MS : number;
  return timeMs > 0 && timeMs < LEAST_MILLISECONDS * SECOND_MS ? isoTime(timeMs) : undefined;
}

/** Hex digits are often valid base64 too, and a wrong guess would be a wrong reading. */
function payloadOf(
  { data = null, data_encode: stated = null }: JsonObject,
  configured: Encoding | undefined,
): { bytes?: Buffer; encoding?: Encoding } {
  const named = ENCODINGS.find((each) => each === stated);
  if (data === null || data === '') return { encoding: named };
  if (typeof data !== 'string') throw unusable('data must be a string');
  if (stated !== null && !named) throw unusable('data_encode must be hexstring or base64');
  const known = named ?? configured;
  const readings = (known ? [known] : ENCODINGS).flatMap((encoding) => {
    const bytes = READERS[encoding](data);
    return bytes ? [{ bytes, encoding }] : [];
  });
  const [only, other] = readings;
  if (!only) throw unusable(`data is not ${known ?? 'hexstring or base64'}`);
  if (other) throw unusable('data_encode is missing, and data may be hex or base64; set wisgate.encoding');
  return only;
}

function receptionOf({ gatewayID, rssi, loRaSNR, location }: JsonObject): object {
  // A gateway with no position reports zeros.
  const placed = isObject(location) && [location.latitude, location.longitude].some(numberOf);
  return {
    gateway_ids: { gateway_id: gatewayID },
    rssi: numberOf(rssi),
    snr: numberOf(loRaSNR),
    location: placed ? location : undefined,
  };
}

/**
 * An uplink of a WisGate's built-in network server as TTS would have written it, with the original under
 * `wisgate`. It depends on the text alone, so a redelivery gets the same message id.
 */
export function readWisgateUplink(text: string, topicEui: string, configured?: Encoding): WisgateUplink {
  const original = tryParseJson(text);
  if (!isObject(original)) throw unusable('a WisGate uplink must be a JSON object');
  const device = topicEui.toLowerCase();
  if (!/^[0-9a-f]{16}$/.test(device)) {
    throw unusable(`the topic has ${quote(topicEui)} where wisgate.topics.rx has {devEui}`);
  }
  const { devEUI, fPort, fCnt, timestamp, rxInfo, txInfo, object: decoded } = original;
  if (typeof devEUI !== 'string') throw unusable('devEUI is missing, so this is not a WisGate uplink');
  if (devEUI.toLowerCase() !== device) throw unusable(`devEUI is ${quote(devEUI)}, not the one in the topic`);
  const { bytes, encoding } = payloadOf(original, configured);
  const transmission = isObject(txInfo) ? txInfo : {};
  const receivedAt = timeOf(timestamp);
  const message = {
    end_device_ids: { device_id: device, dev_eui: device.toUpperCase() },
    received_at: receivedAt,
    uplink_message: {
      f_port: numberOf(fPort) ?? fPort,
      f_cnt: numberOf(fCnt),
      frm_payload: bytes?.toString('base64'),
      decoded_payload: isObject(decoded) ? decoded : undefined,
      rx_metadata: Array.isArray(rxInfo) ? rxInfo.filter(isObject).map(receptionOf) : [],
      settings: {
        frequency: numberOf(transmission.frequency)?.toString(),
        data_rate_index: numberOf(transmission.dr),
      },
      received_at: receivedAt,
    },
    wisgate: original,
  };
  return { message: readMessage(message as unknown as Json), encoding };
}
