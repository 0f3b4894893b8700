import { UNRESOLVED_REFERENCE } from '../../shared/features/config/reference';
import { isObject, type JsonObject, tryParseJson } from '../../shared/helpers/json';
import { readBoolean } from '../../shared/helpers/text';
import { readPriority } from '../../shared/systems/tts/priority';
import type { OldSettings } from './old-settings';

export interface Omission {
  setting: string;
  reason: string;
}

export interface MethodDefaults {
  priority: string;
  queue: 'push' | 'replace';
}

/** The older connectors took any text for base64, and their senders rely on that. */
export const OLD_SENDERS = { requireEncoding: false };

const QUEUES = new Map([
  ['push', 'push'],
  ['0', 'push'],
  ['replace', 'replace'],
  ['1', 'replace'],
]);

function readPort(text: string): number | undefined {
  return /^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 223 ? Number(text) : undefined;
}

function readObject(text: string): JsonObject | undefined {
  const value = tryParseJson(text);
  return isObject(value) ? value : undefined;
}

function readVaultReference(text: string): { url: string; name: string } | undefined {
  const [, url, name] = /SecretUri\s*=\s*(https:\/\/[^/\s]+)\/secrets\/([0-9a-z-]+)/i.exec(text) ?? [];
  if (url && name) return { url: url.toLowerCase(), name };
  const vault = /VaultName\s*=\s*([0-9a-z-]+)/i.exec(text)?.[1];
  const secret = /SecretName\s*=\s*([0-9a-z-]+)/i.exec(text)?.[1];
  return vault && secret
    ? { url: `https://${vault.toLowerCase()}.vault.azure.net`, name: secret }
    : undefined;
}

export const secretName = (application: string, kind: string): string =>
  `${application.replace(/[^0-9a-z]/gi, '-')}-${kind}`;

/** Reads old settings, and collects what goes beside the new file. No value is ever quoted in a remark. */
export class Draft {
  /** Values for Key Vault, by the secret's name. */
  readonly secrets: Record<string, string> = {};
  readonly omissions: Omission[] = [];
  readonly notes = new Set<string>();

  constructor(
    readonly old: OldSettings,
    public vaultUrl: string | undefined,
  ) {}

  omit(setting: string, reason: string): void {
    if (!this.omissions.some((each) => each.setting === setting)) this.omissions.push({ setting, reason });
  }

  /** Reports that a setting, if it is present, is not imported. */
  drop(setting: string, reason: string): void {
    if (this.old.take(setting) !== undefined) this.omit(setting, reason);
  }

  text(setting: string): string | undefined {
    const value = this.old.take(setting);
    if (value === undefined || !UNRESOLVED_REFERENCE.test(value)) return value;
    this.omit(
      setting,
      'its value is in Key Vault, and only secrets are read from there: write it in the file',
    );
    return undefined;
  }

  read<T>(setting: string, parse: (text: string) => T | undefined, kind: string): T | undefined {
    const text = this.text(setting);
    const value = text === undefined ? undefined : parse(text);
    if (text !== undefined && value === undefined) this.omit(setting, `it is not ${kind}`);
    return value;
  }

  flag(setting: string): boolean | undefined {
    return this.read(setting, readBoolean, 'true or false');
  }

  /** The TTS cluster's address, from any URL on that cluster. */
  origin(setting: string): string | undefined {
    const parse = (text: string): string | undefined =>
      /^https?:/i.test(text) && URL.canParse(text) ? new URL(text).origin : undefined;
    return this.read(setting, parse, 'a URL');
  }

  /** A reference to the secret. Where the old settings lack its value, `setup` will ask for it. */
  secret(setting: string, name: string): string {
    const value = this.old.take(setting);
    const reference = value && UNRESOLVED_REFERENCE.test(value) ? readVaultReference(value) : undefined;
    if (reference) {
      this.vaultUrl ??= reference.url;
      this.notes.add(
        this.vaultUrl.replace(/\/+$/, '').toLowerCase() === reference.url
          ? `Give the new app's identity the role Key Vault Secrets User on ${reference.url}.`
          : `The connector reads one vault: copy the secret ${reference.name} from ${reference.url} to ${this.vaultUrl}.`,
      );
      return `keyvault:${reference.name}`;
    }
    if (value && !UNRESOLVED_REFERENCE.test(value)) this.secrets[name] = value;
    else this.notes.add(`${setting} has no usable value: setup will ask for the secret ${name}.`);
    return `keyvault:${name}`;
  }

  /** A method with a setting that cannot be read is left out whole: a guess could send the wrong downlink. */
  methods(section: string, defaults: MethodDefaults): JsonObject {
    const methods = this.old.namesIn(section).flatMap((name): [string, JsonObject][] => {
      const at = `${section}:${name}`;
      const before = this.omissions.length;
      const port = this.read(`${at}:Port`, readPort, 'a port from 1 to 223');
      const confirmed = this.flag(`${at}:Confirmed`) ?? false;
      const priority = this.read(`${at}:Priority`, readPriority, 'Lowest to Highest') ?? defaults.priority;
      const queue = this.read(`${at}:Queue`, (text) => QUEUES.get(text.toLowerCase()), 'Push or Replace');
      const payload = this.read(`${at}:Payload`, readObject, 'a JSON object, the only kind that TTS takes');
      if (port !== undefined && this.omissions.length === before) {
        return [
          [name, { port, confirmed, priority, queue: queue ?? defaults.queue, ...(payload && { payload }) }],
        ];
      }
      this.omit(
        at,
        'the method lacks a port, or has a setting that is not valid: add it to commands.methods',
      );
      return [];
    });
    return Object.fromEntries(methods);
  }
}
