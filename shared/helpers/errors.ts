export interface ErrorOptions {
  /** The same call may succeed later, perhaps once someone has mended the set-up. */
  retryable?: boolean;
  retryAfterMs?: number;
}

/** The message is for the operator: it names the cause and the fix, and never holds a secret. */
export class ConnectorError extends Error {
  override readonly name = 'ConnectorError';
  readonly retryable: boolean;
  readonly retryAfterMs: number | undefined;

  constructor(
    readonly code: string,
    message: string,
    { retryable = false, retryAfterMs }: ErrorOptions = {},
  ) {
    super(message);
    this.retryable = retryable;
    this.retryAfterMs = retryAfterMs;
  }
}

/** A failure as it is stored and shown. */
export interface Reason {
  code: string;
  message: string;
}

/** Reads one member of a thrown value. Each SDK has its own error classes, so `instanceof` is no use. */
export function memberOf(value: unknown, name: string): unknown {
  return typeof value === 'object' && value !== null ? (value as Record<string, unknown>)[name] : undefined;
}

const MAX_MESSAGE_LENGTH = 500;
const CREDENTIAL = /\b(sig=|SharedAccessKey=|AccountKey=|Bearer |NNSXS\.)[^\s&;"']+/gi;

/** The text of someone else's error: one short line, without any credential that it quotes. */
export function messageOf(error: unknown): string {
  // An SDK that has tried several times throws an AggregateError with no words of its own.
  const tries = memberOf(error, 'errors');
  const last: unknown = Array.isArray(tries) ? tries.at(-1) : undefined;
  const text = [memberOf(error, 'message'), memberOf(error, 'code'), memberOf(last, 'message'), error].find(
    (candidate): candidate is string => typeof candidate === 'string' && candidate !== '',
  );
  return (text ?? 'unknown error')
    .slice(0, MAX_MESSAGE_LENGTH)
    .replace(CREDENTIAL, '$1***')
    .replace(/\s+/g, ' ');
}

/** An error that nobody foresaw counts as retryable: trying again loses nothing. */
export function toConnectorError(error: unknown): ConnectorError {
  return error instanceof ConnectorError
    ? error
    : new ConnectorError('unexpected', messageOf(error), { retryable: true });
}

export function reasonOf(error: unknown): Reason {
  const { code, message } = toConnectorError(error);
  return { code, message };
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof ConnectorError && codes.includes(error.code);
}
