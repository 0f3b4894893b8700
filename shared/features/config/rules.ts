import { readBase64, readHex } from '../../helpers/bytes';
import { ConnectorError, messageOf } from '../../helpers/errors';
import { isObject } from '../../helpers/json';
import { parseConnectionString, requireKey } from '../../systems/azure/connection-string';
import { readPriority } from '../../systems/tts/priority';
import { referenceOf, UNRESOLVED_REFERENCE } from './reference';
import type { Application, Config, MethodSettings, Problem } from './settings';
import { keyInTheClear } from './tts-hosts';
import { didYouMean } from './validate';

// What a JSON Schema cannot say, or cannot say helpfully. Paths are relative to the application.

type Shared = Pick<Config, 'keyVault' | 'hubEvents'>;

const SECRET_KEY =
  /^(apiKey|webhookSecret|groupKey|\w*[cC]onnectionString|password|ca|cert|key|pfx|passphrase)$/;

/** Every secret reference of an application, by path. */
export function secretsOf(application: object): [path: string, reference: string][] {
  return Object.entries(application).flatMap(([key, value]: [string, unknown]): [string, string][] => {
    if (typeof value === 'string') return SECRET_KEY.test(key) ? [[key, value]] : [];
    if (!isObject(value) || ['commands', 'twin', 'telemetry'].includes(key)) return [];
    return secretsOf(value).map(([path, reference]) => [`${key}.${path}`, reference]);
  });
}

/** Throws if `value` cannot be the secret at `path`. */
export function checkSecretValue(path: string, value: string): void {
  if (path.endsWith('groupKey')) requireKey(value, 'the value');
  if (/connectionString$/i.test(path)) parseConnectionString(value, 'the value');
}

function checkReference(path: string, text: string, shared: Shared): void {
  const { kind, name } = referenceOf(text);
  const refuse = (message: string): never => {
    throw new ConnectorError('config_invalid', message);
  };
  if (UNRESOLVED_REFERENCE.test(text)) refuse('is an App Service reference; write keyvault:NAME here');
  if (name === '') refuse(kind === 'value' ? 'is empty' : `has no name after ${kind}:`);
  if (kind === 'value') checkSecretValue(path, name);
  else if (/NNSXS\.|Key=/i.test(name))
    refuse(`has the secret itself after ${kind}:, where its name belongs; store it, and write that name`);
  if (kind !== 'keyvault') return;
  if (!/^[0-9A-Za-z-]{1,127}$/.test(name)) refuse('must name a secret in letters, digits and hyphens');
  if (!shared.keyVault.url) refuse('needs keyVault.url, or the app setting KEY_VAULT_URL');
}

function* secretProblems(application: Application, shared: Shared): Generator<Problem> {
  for (const [path, text] of secretsOf(application)) {
    try {
      checkReference(path, text, shared);
    } catch (error) {
      yield { path, message: messageOf(error) };
    }
  }
}

function* templateProblems(path: string, template: string, names: string[]): Generator<Problem> {
  const used = [...template.matchAll(/\{([^{}]*)\}/g)].map((match) => match[1] ?? '');
  for (const name of used.filter((each) => !names.includes(each))) {
    yield { path, message: `has an unknown placeholder${didYouMean(name, names)}` };
  }
  const perDevice = names.filter((name) => name !== 'application');
  if (!used.some((name) => perDevice.includes(name))) {
    yield { path, message: `must hold ${perDevice.map((name) => `{${name}}`).join(' or ')}` };
  }
}

function* methodProblems(group: string, methods: Record<string, MethodSettings>): Generator<Problem> {
  for (const [name, { priority, payload, encoding }] of Object.entries(methods)) {
    if (priority !== undefined && !readPriority(String(priority))) {
      yield { path: `${group}.${name}.priority`, message: 'must be Lowest to Highest, or 0 to 6' };
    }
    if (typeof payload === 'string' && !(encoding === 'hex' ? readHex : readBase64)(payload)) {
      yield { path: `${group}.${name}.payload`, message: `must be an object, or ${encoding ?? 'base64'}` };
    }
  }
}

function* mqttProblems({ broker, wisgate }: Application): Generator<Problem> {
  for (const [name, settings] of Object.entries({ broker, wisgate })) {
    if (!settings) continue;
    if (!settings.cert !== !settings.key)
      yield { path: name, message: 'needs both cert and key, or neither' };
    if (settings.cert && settings.pfx) yield { path: name, message: 'has both cert and pfx; keep one' };
    const names = ['application', name === 'broker' ? 'device' : 'devEui'];
    for (const [key, template] of Object.entries(settings.topics)) {
      yield* templateProblems(`${name}.topics.${key}`, template, names);
    }
  }
}

function* wiringProblems(application: Application, shared: Shared): Generator<Problem> {
  const { source, commands, twin, catchUp, dps, hub, broker, wisgate, apiKey } = application;
  const needsApiKey =
    source === 'mqtt' || (source === 'webhook' && (commands.mode !== 'off' || catchUp.enabled));
  const polls = commands.mode === 'poll';
  const rules: [broken: unknown, path: string, message: string][] = [
    [[dps, hub, broker].filter(Boolean).length !== 1, '', 'needs exactly one of dps, hub and broker'],
    [source === 'webhook' && !application.webhookSecret, 'webhookSecret', 'is missing'],
    [needsApiKey && !apiKey, 'apiKey', 'is missing'],
    [source !== 'wisgate' && apiKey && !application.tts, 'tts.url', 'is missing, or is not a URL'],
    [(source === 'wisgate') !== Boolean(wisgate), 'wisgate', 'must be there exactly when source is wisgate'],
    [polls && broker, 'commands.mode', 'cannot be poll with a broker; use listen'],
    [polls && commands.pollOn === 'hubEvents' && !shared.hubEvents, 'commands.pollOn', 'needs hubEvents'],
    [twin.enabled && (commands.mode !== 'listen' || broker), 'twin.enabled', 'needs a hub and listen mode'],
    [
      commands.feedback && !hub && !dps?.hubConnectionString,
      'commands.feedback',
      'needs hub.connectionString or dps.hubConnectionString',
    ],
    [
      application.onRemoved !== 'keep' && dps && !dps.hubConnectionString,
      'onRemoved',
      'needs dps.hubConnectionString',
    ],
    [
      !/^[\w.:-]*$/.test(application.deviceId.replace(/\{[^{}]*\}/g, '')),
      'deviceId',
      'may hold only placeholders, letters, digits and - . _ :',
    ],
    [
      source !== 'wisgate' && !/^[a-z0-9][a-z0-9-]{0,35}$/.test(application.id),
      '',
      'is not an application id of The Things Stack: lower-case letters, digits and hyphens, without @tenant',
    ],
  ];
  for (const [broken, path, message] of rules) if (broken) yield { path, message };
}

function* fromAzureProblems(application: Application, shared: Shared): Generator<Problem> {
  const { devicesFromAzure, source, apiKey, dps, broker, onRemoved } = application;
  if (!devicesFromAzure.enabled) {
    if (devicesFromAzure.delete)
      yield { path: 'devicesFromAzure.delete', message: 'needs devicesFromAzure.enabled' };
    return;
  }
  const rules: [broken: unknown, message: string][] = [
    [!shared.hubEvents, 'needs hubEvents'],
    [source === 'wisgate', 'needs The Things Stack as its source'],
    [source !== 'wisgate' && !apiKey, 'needs apiKey'],
    [broker, 'needs hub or dps'],
    [dps && !dps.hubConnectionString, 'needs dps.hubConnectionString, to read and write twins'],
    // A rollback would cost the hub device, and switching a device off in TTS would come back as its deletion there.
    [onRemoved === 'delete', 'cannot go with onRemoved delete; set onRemoved to keep or disable'],
  ];
  for (const [broken, message] of rules) if (broken) yield { path: 'devicesFromAzure.enabled', message };
}

export function ruleProblems(application: Application, shared: Shared): Problem[] {
  return [
    ...wiringProblems(application, shared),
    ...secretProblems(application, shared),
    ...keyInTheClear(application)
      .filter(({ isPublic }) => isPublic)
      .map(({ path, message }) => ({ path, message })),
    ...templateProblems('deviceId', application.deviceId, ['device', 'application', 'devEui']),
    ...methodProblems('commands.methods', application.commands.methods),
    ...methodProblems('twin.properties', application.twin.properties),
    ...mqttProblems(application),
    ...fromAzureProblems(application, shared),
  ];
}

/** Of the settings that `secretsOf` lists, anyone may see the certificates. */
export const isCertificate = (path: string): boolean => /\.(ca|cert)$/.test(path);
