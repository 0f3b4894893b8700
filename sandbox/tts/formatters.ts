import { TtsError } from './errors';
import type { Downlink, Encoder, Formatter, Json } from './model';
import { unlessEmpty, withoutZeros } from './wire';

const jsonEncoder: Encoder = ({ data }) => ({ bytes: Buffer.from(JSON.stringify(data)) });

/** Whatever is not a number under `value_N` is skipped without a word. */
function encodeCayenne(data: Json): Buffer {
  return Buffer.from(
    Object.entries(data).flatMap(([key, value]) => {
      const channel = Number(/^value_(\d+)$/.exec(key)?.[1]);
      if (!(channel <= 255) || typeof value !== 'number') return [];
      const hundredths = Math.trunc(value * 100);
      return [channel, (hundredths >> 8) & 0xff, hundredths & 0xff];
    }),
  );
}

type Script = (input: Parameters<Encoder>[0]) => ReturnType<Encoder> | undefined;

function runScript(encoder: Script, data: Json, fPort: number): { bytes: Buffer; fPort: number } {
  let output;
  try {
    output = encoder({ data: unlessEmpty(data) ?? null, fPort });
  } catch (error) {
    throw new TtsError('script', { message: `${String(error)} at encodeDownlink (<eval>:1:1(0))` });
  }
  if (!output) throw new TtsError('output', undefined, new TtsError('no_script_output'));
  if (output.errors?.length) throw new TtsError('output_errors', { errors: output.errors.join(', ') });
  if (!Array.isArray(output.bytes) && !ArrayBuffer.isView(output.bytes)) throw new TtsError('output');
  return { bytes: Buffer.from(output.bytes), fPort: (output.fPort ?? fPort) || 1 };
}

/** With no formatter, `decoded_payload` becomes an empty frame. */
export function encode(downlink: Downlink, formatter: Formatter): Downlink {
  if (downlink.frm_payload) return downlink;
  const data = downlink.decoded_payload;
  if (!data) throw new TtsError('no_payload');
  if (formatter === 'none') return downlink;
  if (formatter === 'endless') {
    throw new TtsError('script_timeout', undefined, new TtsError('context_deadline_exceeded'));
  }
  const { bytes, fPort } =
    formatter === 'cayenne'
      ? { bytes: encodeCayenne(data), fPort: downlink.f_port }
      : runScript(formatter === 'json' ? jsonEncoder : formatter, data, downlink.f_port ?? 0);
  return withoutZeros({ ...downlink, f_port: fPort, frm_payload: bytes.toString('base64') });
}

/** The queue keeps only bytes, so `decoded_payload` comes back only from a decoder: here, Cayenne's. */
export function decode(downlink: Downlink, formatter: Formatter): Downlink {
  const { decoded_payload, ...frame } = downlink;
  const bytes = Buffer.from(frame.frm_payload ?? '', 'base64');
  if (formatter !== 'cayenne' || bytes.length % 3 !== 0) return frame;
  const values: Json = {};
  for (let at = 0; at < bytes.length; at += 3) {
    values[`value_${bytes.readUInt8(at)}`] = bytes.readInt16BE(at + 1) / 100;
  }
  return { ...frame, decoded_payload: values };
}

/** As the API shows it. `FORMATTER_NONE` is a zero value. */
export function describeFormatter(formatter: Formatter | undefined): Json | undefined {
  if (formatter === undefined) return undefined;
  if (formatter === 'none') return {};
  const name = formatter === 'cayenne' ? 'FORMATTER_CAYENNELPP' : 'FORMATTER_JAVASCRIPT';
  return { up_formatter: name, down_formatter: name };
}
