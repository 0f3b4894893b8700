import { InvalidArgumentError, Option } from 'commander';
import type { Connector } from '../shared/connector';
import type { Config } from '../shared/features/config/settings';

export interface ConfigOption {
  config?: string;
}

export const configOption = (): Option =>
  new Option('--config <file>', 'the configuration (default: $CONNECTOR_CONFIG, or connector.json)');

export const jsonOption = (): Option => new Option('--json', 'print JSON, for scripts');

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

const UNITS_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const DURATION_PART =
  /(\d+(?:\.\d+)?) *(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:(?:ou)?rs?)?|d(?:ays?)?) */gy;

/** As people type it: `90m`, `1.5h`, `1d 12h`, `2 days`. */
export function durationMs(mostDays: number): (text: string) => number {
  return (given) => {
    const text = given.trim().toLowerCase();
    const parts = [...text.matchAll(DURATION_PART)];
    const ms = parts.reduce(
      (sum, [, count, unit = '']) => sum + Number(count) * (UNITS_MS[unit.charAt(0)] ?? 0),
      0,
    );
    if (parts.map(([part]) => part).join('') === text && ms > 0 && ms <= mostDays * 86_400_000)
      return Math.round(ms);
    throw new InvalidArgumentError(`It must be a time such as 90m, 24h or 7d, of at most ${mostDays}d.`);
  };
}

/** Text from devices and users must not steer the terminal. */
export function printable(text: string): string {
  return text.replace(
    /\p{Cc}/gu,
    (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

/** Prints the configuration's problems, and throws if they leave no application to work with. */
export async function usableConfig({ config: file }: ConfigOption): Promise<Config> {
  const { describeProblems, loadConfig } = await import('../shared/features/config/load');
  const config = loadConfig(process.env, file);
  if (config.applications.size === 0) {
    throw new Error(`the configuration cannot be used:\n${describeProblems(config.problems)}`);
  }
  if (config.problems.length > 0) {
    const heading =
      config.broken.size > 0 ? 'Some applications are left out' : 'The configuration has problems';
    console.error(`${heading}:\n${describeProblems(config.problems)}`);
  }
  return config;
}

/** Runs `work` with a connector whose warnings go to standard error, and then lets the process end. */
export async function withConnector<T>(
  config: Config,
  work: (connector: Connector) => Promise<T>,
): Promise<T> {
  const { createConnector } = await import('../shared/connector');
  const sink = { info: () => undefined, warn: console.error, error: console.error };
  const connector = createConnector({ config, env: process.env, sink });
  try {
    return await work(connector);
  } finally {
    await connector.stop();
  }
}

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];

/** Resolves on Ctrl-C, SIGTERM or a closed terminal. A second signal ends the process at once. */
export function untilInterrupted(): Promise<void> {
  return new Promise((resolve) => {
    const interrupted = (): void => {
      for (const signal of SIGNALS) process.off(signal, interrupted);
      resolve();
    };
    for (const signal of SIGNALS) process.on(signal, interrupted);
  });
}
