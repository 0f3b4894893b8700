import { dirname } from 'node:path';
import type { Command } from 'commander';
import { readDeployment } from './folder/deployment';
import {
  applicationOption,
  configFile,
  type ConfigOption,
  configOption,
  durationSeconds,
  jsonOption,
  urlOption,
  usableConfig,
  withConnector,
} from './options';
import type { Step } from './setup/run';
import { printable } from './terminal';

interface Options extends ConfigOption {
  url?: string;
  application?: string;
  secrets?: string;
  webhookId?: string;
  drainSeconds: number;
  wait: number;
  dryRun?: boolean;
  rotate?: boolean;
  json?: boolean;
}

async function run(options: Options): Promise<void> {
  const { url, application, secrets, webhookId, dryRun = false, rotate, json } = options;
  const { SECOND_MS, sleep } = await import('../shared/helpers/time');
  const { readFileWith } = await import('./import/files');
  const { appUrlOf } = await import('./setup/app');
  const { askHidden } = await import('./setup/prompt');
  const { parseSecretsFile } = await import('./setup/secrets');
  const { setUp } = await import('./setup/set-up');
  const appUrl = url === undefined ? undefined : appUrlOf(url);
  const given = secrets === undefined ? undefined : readFileWith(secrets, parseSecretsFile);
  const deployment = readDeployment(dirname(configFile(options)));
  const labels = {
    changed: dryRun ? 'would' : 'done',
    ok: 'ok',
    note: 'note',
    warning: 'WARN',
    failed: 'FAIL',
  };
  const print = ({ subject, status, message }: Step): void =>
    console.log(printable(`${labels[status].padEnd(6)}${subject}: ${message}`));
  const steps = await withConnector(await usableConfig(options), (connector) =>
    setUp(connector, {
      ...{ appUrl, application, given, webhookId, dryRun, rotate },
      flexResourceUrl: deployment?.hosting.plan === 'flex' ? deployment.functionAppResourceUrl : undefined,
      startUpMs: options.wait * SECOND_MS,
      drainMs: options.drainSeconds * SECOND_MS,
      ask: askHidden,
      wait: (delayMs) => sleep(connector.clock, delayMs),
      onStep: json ? undefined : print,
    }),
  );
  const ok = steps.every(({ status }) => status !== 'failed');
  if (json) console.log(JSON.stringify({ ok, dryRun, steps }, null, 2));
  else if (dryRun) console.log('\nNothing was written.');
  else if (ok) console.log(`\nNext: ttn-azure doctor${secrets ? `, and delete ${printable(secrets)}` : ''}`);
  if (!ok) process.exitCode = 1;
}

export function register(program: Command): void {
  program
    .command('setup')
    .description(
      'store the secrets in Key Vault, create the enrolment groups and the webhooks, and switch the Storage Integration on',
    )
    .addOption(urlOption("the function app's address, such as https://NAME.azurewebsites.net"))
    .addOption(applicationOption())
    .option('--secrets <file>', 'secrets by name, as NAME=value lines or JSON; import writes one')
    .option(
      '--webhook-id <id>',
      "the webhook to create or take over (default: the connector's own, or ttn-azure)",
    )
    .option('--rotate', 'replace the webhook secrets, losing no uplink')
    .option(
      '--drain-seconds <time>',
      'how long --rotate lets deliveries with the old secret go on',
      durationSeconds(0, 86_400),
      30,
    )
    .option(
      '--wait <time>',
      'how long to wait for an app that was just published',
      durationSeconds(0, 3600),
      0,
    )
    .option('--dry-run', 'say what would change, and write nothing')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      '\nA secret that the vault lacks comes from --secrets, from TTN_AZURE_SECRET_<NAME> or from a hidden prompt.' +
        '\nIt is safe to run again, also after an interruption.',
    )
    .action(run);
}
