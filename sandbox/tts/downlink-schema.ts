import { embedded, invalid, TtsError } from './errors';
import { type Downlink, isJsonObject, type Json } from './model';
import { flagOf, integerOf, listOf, membersOf, textOf, withoutZeros } from './wire';

const PRIORITIES = ['LOWEST', 'LOW', 'BELOW_NORMAL', 'NORMAL', 'ABOVE_NORMAL', 'HIGH', 'HIGHEST'];
const RESERVED_PORT = 224;

/** The main route refuses a priority name that it does not know; the webhook route and MQTT drop it. */
export type Parser = 'strict' | 'lenient';

const unreadable = (reason: string): TtsError => new TtsError('unmarshal', { path: 'downlinks', reason });

function priorityOf(value: unknown, parser: Parser): string | undefined {
  const isName = typeof value === 'string' && !/^\d+$/.test(value);
  const level = isName ? PRIORITIES.indexOf(value) : integerOf(value, 'priority', PRIORITIES.length - 1);
  if (level < 0 && parser === 'strict') throw unreadable(`unknown value for enum: ${JSON.stringify(value)}`);
  return level > 0 ? PRIORITIES[level] : undefined;
}

function payloadOf(value: unknown): string {
  const text = textOf(value ?? '', 'frm_payload').replace(/={1,2}$/, '');
  const illegalAt = /[^\w+/-]/.exec(text)?.index ?? (text.length % 4 === 1 ? text.length - 1 : undefined);
  if (illegalAt !== undefined) {
    throw unreadable(`invalid value: illegal base64 data at input byte ${illegalAt}`);
  }
  const bytes = Buffer.from(text, 'base64');
  if (bytes.length > 255) throw invalid('frm_payload', 'value length must be at most 255 bytes');
  return bytes.toString('base64');
}

function retryOf(value: unknown): Downlink['confirmed_retry'] {
  if (value === undefined) return undefined;
  const { attempt, max_attempts } = membersOf(value, 'confirmed_retry');
  const max = integerOf(max_attempts, 'max_attempts', 100);
  if (max_attempts !== undefined && max === 0) throw invalid('max_attempts', 'value must be above 0');
  return withoutZeros({ attempt: integerOf(attempt, 'attempt'), max_attempts: max });
}

function classBcOf(value: unknown): Downlink['class_b_c'] {
  if (value === undefined) return undefined;
  const members = membersOf(value, 'class_b_c');
  const time =
    members.absolute_time === undefined ? undefined : textOf(members.absolute_time, 'absolute_time');
  if (time !== undefined && Number.isNaN(Date.parse(time))) {
    throw invalid('absolute_time', 'value must be a timestamp');
  }
  return withoutZeros({ gateways: listOf(members.gateways, 'gateways'), absolute_time: time });
}

function parseDownlink(item: unknown, parser: Parser): Downlink {
  const members = membersOf(item, 'downlinks');
  const port = integerOf(members.f_port, 'f_port', 255);
  if (port === RESERVED_PORT) throw invalid('f_port', `value must not be in list [${RESERVED_PORT}]`);
  const decoded = members.decoded_payload;
  if (decoded !== undefined && !isJsonObject(decoded)) {
    throw invalid('decoded_payload', 'value must be an object');
  }
  return {
    ...withoutZeros({
      f_port: port,
      frm_payload: payloadOf(members.frm_payload),
      decoded_payload: decoded,
      confirmed: flagOf(members.confirmed, 'confirmed'),
      priority: priorityOf(members.priority, parser),
      confirmed_retry: retryOf(members.confirmed_retry),
      class_b_c: classBcOf(members.class_b_c),
    }),
    correlation_ids: listOf(members.correlation_ids, 'correlation_ids').map((id, index) =>
      textOf(id, `correlation_ids[${index}]`, 100),
    ),
  };
}

/** Unknown keys are ignored, so a misspelt `downlinks` is an empty list. */
export function parseDownlinks(body: Json, parser: Parser): Downlink[] {
  return listOf(body.downlinks, 'downlinks').map((item, index) =>
    embedded(`downlinks[${index}]`, 'ApplicationDownlink', () => parseDownlink(item, parser)),
  );
}
