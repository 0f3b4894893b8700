import type { ErrorCode } from '../../helpers/error-codes';
import { ConnectorError, type ErrorOptions, memberOf, messageOf } from '../../helpers/errors';
import { isObject, type Json, type JsonObject, tryParseJson } from '../../helpers/json';
import { SECOND_MS } from '../../helpers/time';

const TIMEOUT_MS = 10 * SECOND_MS;

const GRPC_UNAVAILABLE = 14;

/** Failures that come before a byte of the request is sent. */
const NOT_CONNECTED =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E\w+UNREACH|UND_ERR_CONNECT_TIMEOUT)$|CERT|UNABLE_TO_/;

/** The encoder's failures have a 5xx status, but will not pass. */
const FORMATTER_FAULTS = new Set(['script', 'script_timeout', 'output', 'output_errors']);

/** Where an application is, and the reference to its key. */
export interface TtsApplication {
  id: string;
  tts?: { url: string; registryUrl: string };
  apiKey?: string;
}

/** Resolves the reference. `refresh` is for when TTS has just refused the key. */
type Keys = Record<'get' | 'refresh', (reference: string) => Promise<string>>;

export interface TtsRequest {
  method?: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** The registry may be on another host than the cluster. */
  host: 'cluster' | 'registry';
  /** Below /api/v3, with the ids escaped. */
  path: string;
  body?: object;
  accept?: string;
  /** The right that the call needs, to name it if the key lacks it. */
  right: string;
  timeoutMs?: number;
  /** Sees the headers of a refusal too. */
  onHeaders?: (headers: Headers) => void;
}

type Reader<T> = (response: Response) => Promise<T>;

export interface TtsAnswer {
  body: JsonObject;
  headers: Headers;
}

/** A refusal by TTS. `errorName` is TTS's own name for it. */
export class TtsError extends ConnectorError {
  /** TTS itself, and no proxy before it, says that the part which would have acted is away. */
  unavailable = false;

  constructor(
    code: ErrorCode,
    message: string,
    readonly errorName: string | undefined,
    options?: ErrorOptions,
  ) {
    super(code, message, options);
  }
}

const HTML_ESCAPES: Record<string, string> = {
  '&amp;': '&',
  '&lt;': '<',
  '&gt;': '>',
  '&#34;': '"',
  '&#39;': "'",
};

/** From version 3.36, TTS escapes these five signs in its errors, a formatter's own words included. */
const unescaped = (text: string): string =>
  text.replace(/&#?\w+;/g, (escape) => HTML_ESCAPES[escape] ?? escape);

/** TTS's error details, with their causes, as a sentence. */
export function describeTtsError(details: Json | undefined): { name?: string; text: string } {
  if (!isObject(details)) return { text: '' };
  const attributes = isObject(details.attributes) ? details.attributes : {};
  const format = typeof details.message_format === 'string' ? details.message_format : '';
  const own = format.replace(/\{(\w+)\}/g, (placeholder, key: string) => {
    const value = attributes[key];
    return typeof value === 'string' ? value : value === undefined ? placeholder : JSON.stringify(value);
  });
  const name = typeof details.name === 'string' ? details.name.slice(0, 100) : undefined;
  const text = [unescaped(own) || name, describeTtsError(details.cause).text].filter(Boolean).join(': ');
  return { name, text: text && messageOf(text) };
}

function refusal(
  application: string,
  request: TtsRequest,
  { status, headers }: Response,
  body: JsonObject,
): TtsError {
  const { name, text } = describeTtsError(Array.isArray(body.details) ? body.details[0] : undefined);
  const said =
    text || (typeof body.message === 'string' ? messageOf(unescaped(body.message)) : `status ${status}`);
  const setting = `applications.${application}.apiKey`;
  // Text that is not shaped like a key, such as a key's id, gets 400.
  if (status === 401 || (status === 400 && name === 'token'))
    return new TtsError('tts_unauthorized', `TTS refuses ${setting}: ${said}`, name);
  if (status === 403) {
    return new TtsError('tts_forbidden', `${setting} lacks the right ${request.right}: ${said}`, name);
  }
  if (status === 404) {
    const hint = name ? '' : `; check tts.${request.host === 'registry' ? 'registryUrl' : 'url'}`;
    return new TtsError('tts_not_found', `TTS: ${said}${hint}`, name);
  }
  if (status === 429 && name !== 'downlink_queue_capacity') {
    // The header is in whole seconds, rounded down.
    const retryAfterMs = ((Number(headers.get('x-rate-limit-retry')) || 0) + 1) * SECOND_MS;
    return new TtsError('tts_rate_limited', `TTS: ${said}`, name, { retryAfterMs });
  }
  if (status >= 500 && status !== 501 && !FORMATTER_FAULTS.has(name ?? '')) {
    const error = new TtsError('tts_no_answer', `TTS failed with status ${status}: ${said}`, name);
    return Object.assign(error, { unavailable: body.code === GRPC_UNAVAILABLE });
  }
  return new TtsError('tts_refused', `TTS refused it: ${said}`, name);
}

function isAboutTheKey(answer: { response: Response; refusal?: string }): boolean {
  const { status } = answer.response;
  return (
    status === 401 || status === 403 || (status === 400 && /"name":\s*"token"/.test(answer.refusal ?? ''))
  );
}

/** One application's REST calls. After `tts_no_answer`, and after no other error, TTS may have acted. */
export class TtsApi {
  constructor(
    readonly application: TtsApplication,
    private readonly secrets: Keys,
  ) {}

  async call(request: TtsRequest): Promise<TtsAnswer> {
    const { value, headers } = await this.send(request, (response) => response.text());
    const body = tryParseJson(value);
    if (isObject(body)) return { body, headers };
    const message = `${this.baseOf(request)} does not answer like The Things Stack; check tts.url`;
    throw new ConnectorError('tts_no_answer', message);
  }

  /** `read` takes the body of a success, within the call's deadline. */
  async send<T>(request: TtsRequest, read: Reader<T>): Promise<{ value: T; headers: Headers }> {
    const { id, tts, apiKey } = this.application;
    if (!tts || !apiKey) throw new ConnectorError('no_api_key', `applications.${id}.apiKey is not set`);
    const key = await this.secrets.get(apiKey);
    let answer = await this.fetch(request, key, read);
    if (isAboutTheKey(answer)) {
      const rotated = await this.secrets.refresh(apiKey);
      if (rotated !== key) answer = await this.fetch(request, rotated, read);
    }
    const { response } = answer;
    request.onHeaders?.(response.headers);
    if ('value' in answer) return { value: answer.value, headers: response.headers };
    const body = tryParseJson(answer.refusal);
    throw refusal(id, request, response, isObject(body) ? body : {});
  }

  private baseOf({ host }: TtsRequest): string {
    return this.application.tts?.[host === 'registry' ? 'registryUrl' : 'url'] ?? '';
  }

  private async fetch<T>(
    request: TtsRequest,
    key: string,
    read: Reader<T>,
  ): Promise<{ response: Response } & ({ value: T } | { refusal: string })> {
    const base = this.baseOf(request);
    if (!/^[!-~]+$/.test(key)) {
      const message = `applications.${this.application.id}.apiKey holds characters that no API key has`;
      throw new ConnectorError('tts_unauthorized', message);
    }
    try {
      const response = await fetch(`${base}/api/v3${request.path}`, {
        method: request.method,
        headers: {
          authorization: `Bearer ${key}`,
          'content-type': 'application/json',
          accept: request.accept ?? '*/*',
        },
        body: request.body && JSON.stringify(request.body),
        redirect: 'manual',
        signal: AbortSignal.timeout(request.timeoutMs ?? TIMEOUT_MS),
      });
      return response.ok
        ? { response, value: await read(response) }
        : { response, refusal: await response.text() };
    } catch (error) {
      const cause = memberOf(error, 'cause') ?? error;
      const unsent = NOT_CONNECTED.test(messageOf(memberOf(cause, 'code')));
      throw new ConnectorError(unsent ? 'tts_unreachable' : 'tts_no_answer', `${base}: ${messageOf(cause)}`);
    }
  }
}

export function applicationPath(application: string): string {
  return `/applications/${encodeURIComponent(application)}`;
}

export function devicePath(application: string, device: string): string {
  // A URL reads dots as steps, however they are escaped. No TTS id is made of dots.
  if (/^\.+$/.test(device)) throw new TtsError('tts_not_found', 'TTS has no such device', undefined);
  return `${applicationPath(application)}/devices/${encodeURIComponent(device)}`;
}
