import type { Level } from '../views';
import type { Attributes, Child, Loaded, Tag } from './dom';

export interface Kit {
  /** `spec` is a tag name, with classes after dots. */
  h: (spec: string, attributes: Attributes, ...children: Child[]) => Tag;
  badge: (level: Level | 'busy', text: string) => Tag;
  /** Without a value it is off, yet can hold the focus, so that the keyboard keeps its place. */
  button: (label: string, action: string, value: string | undefined) => Tag;
  ago: (atMs: number | undefined) => Tag | string;
  number: (value: number) => string;
  sentence: (text: string) => string;
  facts: (rows: Record<string, Child>) => Tag;
  json: (text: string, cut?: boolean) => Tag;
  loaded: <T>(answer: Loaded<T> | undefined, draw: (data: T) => Child) => Child;
}

/** The small pieces that every part of the page is drawn with. */
export function createKit(now: () => number): Kit {
  const flat = (child: Child): (Tag | string)[] =>
    Array.isArray(child) ? child.flatMap(flat) : child ? [child] : [];

  const h: Kit['h'] = (spec, attributes, ...children) => {
    const [name = 'div', ...classes] = spec.split('.');
    const all = { class: classes.join(' ') || undefined, ...attributes };
    return { name, attributes: all, children: flat(children) };
  };

  function span(seconds: number): string {
    if (seconds < 5) return 'just now';
    if (seconds < 60) return `${Math.floor(seconds)} s ago`;
    if (seconds < 3600) return `${Math.floor(seconds / 60)} min ago`;
    return seconds < 172_800
      ? `${Math.floor(seconds / 3600)} h ago`
      : `${Math.floor(seconds / 86_400)} days ago`;
  }

  function indented(text: string): string {
    try {
      return JSON.stringify(JSON.parse(text), null, 2);
    } catch {
      return text;
    }
  }

  return {
    h,
    badge: (level, text) => h(`span.badge.${level}`, {}, text),
    button: (label, action, value) => {
      const unusable = value === undefined ? 'true' : undefined;
      return h('button', { 'data-action': action, 'data-value': value, 'aria-disabled': unusable }, label);
    },
    ago: (atMs) => {
      if (atMs === undefined) return 'never';
      const time = new Date(atMs);
      return h(
        'time',
        { datetime: time.toISOString(), title: time.toLocaleString() },
        span((now() - atMs) / 1000),
      );
    },
    number: (value) => value.toLocaleString('en'),
    // A message may start with a device's id, whose spelling must stay.
    sentence: (text) =>
      text.replace(
        /^(the|to|it|set|check|run|wait|add|use|approve)[ ,]/,
        (word) => word.charAt(0).toUpperCase() + word.slice(1),
      ) + (/[.!?]$/.test(text) ? '' : '.'),
    facts: (rows) =>
      h(
        'dl.facts',
        {},
        Object.entries(rows).map(([name, value]) => value && [h('dt', {}, name), h('dd', {}, value)]),
      ),
    json: (text, cut) => h('pre', { tabindex: 0 }, cut ? `${text}… (cut short)` : indented(text)),
    loaded: (answer, draw) => [
      answer?.error && h('p.note.error', { 'data-key': 'error' }, `Could not be read: ${answer.error}`),
      answer?.data !== undefined && draw(answer.data),
      !answer && h('p.empty', {}, 'Loading…'),
    ],
  };
}
