import type { Env } from '../../helpers/env';
import type { Config } from '../config/settings';

/** The Event Hubs name of a hub's built-in endpoint, which is not always the hub's own name. */
export function entityPathOf(connectionString: string | undefined): string | undefined {
  return /(?:^|;)\s*EntityPath=([^;\s]+)/i.exec(connectionString ?? '')?.[1];
}

export function noEventsConnection(setting: string): string {
  return (
    `${setting} must hold the hub's Event Hub-compatible endpoint, with its EntityPath ` +
    '(in the portal: the hub, Built-in endpoints)'
  );
}

/** Whether the host can make a client of the setting, in any of the forms that it reads. */
function hostCanConnect(setting: string, env: Env): boolean {
  const text = env[`AzureWebJobs${setting}`] ?? env[setting];
  if (!text) return Boolean(env[`${setting}__fullyQualifiedNamespace`]);
  return [/(^|;)\s*Endpoint=\w+:\/\/[^;\s]/i, /SharedAccess(Key|Signature)=[^;\s]/i].every((part) =>
    part.test(text),
  );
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
