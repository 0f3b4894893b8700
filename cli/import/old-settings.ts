import { ConnectorError } from '../../shared/helpers/errors';
import { isObject, type Json, tryParseJson } from '../../shared/helpers/json';
import { parseJsonc } from '../../shared/helpers/jsonc';

/** One value, under the levels of its name. */
export type Setting = [path: string[], value: string];

const refuse = (message: string): ConnectorError => new ConnectorError('bad_settings', message);

const levelsOf = (name: string): string[] =>
  name
    .trim()
    .replace(/^APPSETTING_/i, '')
    .split(/:|__/);

function memberNamed(value: Json, name: string): Json | undefined {
  return isObject(value) ? Object.entries(value).find(([key]) => key.toLowerCase() === name)?.[1] : undefined;
}

function flatten(path: string[], value: Json): Setting[] {
  if (value === null) return [[path, '']];
  if (typeof value !== 'object') return [[path, String(value)]];
  // A method's payload is one value, whose own keys keep their case.
  if (/:methods:[^:]+:payload$/i.test(path.join(':'))) return [[path, JSON.stringify(value)]];
  return Object.entries(value).flatMap(([key, member]) => {
    if (path.length > 0) return flatten([...path, ...key.split(':')], member);
    // local.settings.json keeps its app settings under Values.
    return flatten(key.toLowerCase() === 'values' ? [] : levelsOf(key), member);
  });
}

function fromJson(document: Json): Setting[] {
  if (memberNamed(document, 'isencrypted') === true) {
    throw refuse('its values are encrypted; run `func settings decrypt` first');
  }
  if (!Array.isArray(document)) return flatten([], document);
  return document.flatMap((item, index) => {
    const name = memberNamed(item, 'name');
    if (typeof name !== 'string') throw refuse(`item ${index + 1} is not an app setting with name and value`);
    return flatten(levelsOf(name), memberNamed(item, 'value') ?? null);
  });
}

function unquoted(text: string): string {
  const [, quote, inner = ''] = /^(["'])(.*)\1(?:\s+#.*)?$/.exec(text) ?? [];
  if (quote === undefined) return text.replace(/\s+#.*$/, '');
  const unescaped = quote === '"' ? tryParseJson(`"${inner}"`) : undefined;
  return typeof unescaped === 'string' ? unescaped : inner;
}

function fromLines(text: string): Setting[] {
  return text.split(/\r\n?|\n/).flatMap((line, index): Setting[] => {
    if (/^\s*(#|$)/.test(line)) return [];
    const [, name, value = ''] = /^\s*(?:export\s+|set\s+|\$env:)?([\w.:*-]+)\s*=(.*)$/i.exec(line) ?? [];
    if (name === undefined) throw refuse(`line ${index + 1} is neither JSON nor NAME=value`);
    return [[levelsOf(name), unquoted(value.trim())]];
  });
}

/** appsettings.json, local.settings.json, the portal's export of app settings, or NAME=value lines. */
export function parseSettings(text: string): Setting[] {
  if (text.trim() === '') throw refuse('it is empty');
  return /^\s*[[{/]/.test(text) ? fromJson(parseJsonc(text)) : fromLines(text);
}

interface Entry {
  path: string[];
  value: string;
  used: boolean;
}

const keyOf = (path: string[]): string => path.join(':').toLowerCase();

/** Settings as .NET binds them: names in any case, and a later value over an earlier one. */
export class OldSettings {
  private readonly entries = new Map<string, Entry>();

  constructor(settings: Setting[]) {
    for (const [path, value] of settings) {
      const key = keyOf(path);
      this.entries.set(key, { path: this.entries.get(key)?.path ?? path, value: value.trim(), used: false });
    }
  }

  /** `name` has `:` between its levels. An empty value counts as none. */
  take(name: string): string | undefined {
    const entry = this.entries.get(name.toLowerCase());
    if (!entry?.value) return undefined;
    entry.used = true;
    return entry.value;
  }

  /** The names one level below each of `sections`, as they were first spelt. */
  namesIn(...sections: string[]): string[] {
    const names = new Map<string, string>();
    for (const section of sections) {
      const depth = section.split(':').length;
      for (const { path } of this.entries.values()) {
        const name = path[depth];
        if (name === undefined || keyOf(path.slice(0, depth)) !== section.toLowerCase()) continue;
        if (!names.has(name.toLowerCase())) names.set(name.toLowerCase(), name);
      }
    }
    return [...names.values()];
  }

  untaken(): string[] {
    return [...this.entries.values()]
      .filter(({ used, value }) => !used && value)
      .map(({ path }) => path.join(':'));
  }
}
