import type { Config } from '../../../features/config/settings';
import type { Env } from '../../../helpers/env';

/** The Event Hubs name of a hub's built-in endpoint, which is not always the hub's own name. */
export function entityPathOf(connectionString: string | undefined): string | undefined {
  return /(?:^|;)\s*EntityPath=([^;\s]+)/i.exec(connectionString ?? '')?.[1];
}

export function noEventsConnection(setting: string): string {
  return (
    `${setting} must hold the hub's Event Hub-compatible endpoint, whole, with its SharedAccessKeyName and EntityPath ` +
    '(in the portal: the hub, Built-in endpoints)'
  );
}

/** As strict as the .NET client, which takes only pairs with a value, and either a named key or a signature. */
function isUsable(connectionString: string): boolean {
  const pairs = connectionString
    .split(';')
    .filter(Boolean)
    .map((pair) => /^\s*(\w+)\s*=\s*(\S.*?)\s*$/.exec(pair));
  const values = new Map(pairs.map((pair) => [pair?.[1]?.toLowerCase(), pair?.[2]]));
  const keyParts = ['sharedaccesskeyname', 'sharedaccesskey'].filter((name) => values.has(name));
  const [, port = '0'] = /:(\d+)/.exec(values.get('endpoint') ?? '') ?? [];
  return (
    !pairs.includes(null) &&
    /^\w+:\/\/\w[\w-]*(\.\w[\w-]*)*(:\d+)?(\/\S*)?$/.test(values.get('endpoint') ?? '') &&
    Number(port) < 2 ** 16 &&
    keyParts.length === (values.has('sharedaccesssignature') ? 0 : 2)
  );
}

/** Whether the host can make a client of the setting, in any of the forms that it reads. */
function hostCanConnect(setting: string, env: Env): boolean {
  const text = env[`AzureWebJobs${setting}`] ?? env[setting];
  return text ? isUsable(text) : Boolean(env[`${setting}__fullyQualifiedNamespace`]);
}

/** A trigger that cannot connect stops the whole host. So it is left out, and uplinks start the polls in its place. */
export function withUsableHubEvents(config: Config, env: Env): Config {
  const { hubEvents } = config;
  if (!hubEvents || hubEvents.trigger === 'eventGrid') return config;
  const { connection } = hubEvents;
  const reporting = (more: string): Config => ({
    ...config,
    problems: [
      ...config.problems,
      { path: 'hubEvents.connection', message: noEventsConnection(connection) + more },
    ],
  });
  if (hostCanConnect(connection, env)) return entityPathOf(env[connection]) ? config : reporting('');
  const applications = new Map(
    [...config.applications].map(([id, application]) => [
      id,
      { ...application, commands: { ...application.commands, pollOn: 'webhook' as const } },
    ]),
  );
  return { ...reporting("; until then the hub's events are not read"), hubEvents: undefined, applications };
}
