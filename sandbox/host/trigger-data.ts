import type { Binding } from './core-api';

const TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.(\d+))?(Z|[+-]\d\d:\d\d)$/;

function rewritten(text: string): string {
  const [, fraction = '', zone] = TIME.exec(text) ?? [];
  if (!zone || Number.isNaN(Date.parse(text))) return text;
  const digits = `.${fraction.slice(0, 7)}`.replace(/\.?0*$/, '');
  return new Date(text).toISOString().slice(0, 19) + digits + (zone === 'Z' ? zone : '+00:00');
}

/** Unless the binding has a `dataType`, the host parses JSON and writes it anew, with each time in UTC and no trailing zero. */
export function textFor({ dataType }: Binding, text: string): string {
  if (dataType) return text;
  try {
    return JSON.stringify(
      JSON.parse(text, (_, value: unknown) => (typeof value === 'string' ? rewritten(value) : value)),
    );
  } catch {
    return text;
  }
}
