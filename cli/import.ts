import { basename, dirname, relative, resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { PUBLISH } from './folder/deployment';
import type { Conversion, ConvertOptions } from './import/convert';
import { jsonOption } from './options';
import { printable } from './terminal';

interface Options extends ConvertOptions {
  out: string;
  secrets?: string;
  json?: boolean;
}

type Report = Omit<Conversion, 'config' | 'secrets'> & { configFile: string; secretsFile?: string };

const section = (title: string, lines: string[]): string[] =>
  lines.length > 0 ? ['', title, ...lines.map((line) => `  ${line}`)] : [];

function nextSteps(configFile: string, secretsFile: string | undefined): string[] {
  const dir = dirname(configFile);
  const secrets = secretsFile ? ` --secrets ${relative(dir, secretsFile)}` : '';
  return [
    ...(basename(configFile) === 'connector.json'
      ? []
      : [`rename ${basename(configFile)} to connector.json`]),
    'ttn-azure init . --update',
    PUBLISH,
    `ttn-azure setup --url https://APP.azurewebsites.net${secrets}`,
    'ttn-azure doctor',
  ];
}

function linesOf({ from, configFile, secretsFile, notCarriedOver, notes, problems }: Report): string[] {
  return [
    `Wrote ${configFile} from the ${from === 'webjob' ? 'WebJob' : 'Functions'} connector's settings.`,
    ...(secretsFile
      ? [`Wrote its secrets to ${secretsFile}. Delete that file once setup has stored them.`]
      : []),
    ...section(
      'Not carried over:',
      notCarriedOver.map(({ setting, reason }) => `${setting}: ${reason}`),
    ),
    ...section('Note:', notes),
    ...section(
      `To add or mend in ${configFile}:`,
      problems.map(({ path, message }) => `${path}: ${message}`),
    ),
    ...section(`Next, in ${resolve(dirname(configFile))}:`, nextSteps(configFile, secretsFile)),
  ];
}

async function run(files: string[], options: Options): Promise<void> {
  const { convert } = await import('./import/convert');
  const { readFileWith, writeNewFiles } = await import('./import/files');
  const { parseSettings } = await import('./import/old-settings');
  const settings = files.flatMap((file) => readFileWith(file, parseSettings));
  const { config, secrets, ...rest } = convert(settings, options);
  const configFile = options.out;
  const lines = Object.entries(secrets).map(([name, value]) => `${name}=${JSON.stringify(value)}\n`);
  // An app folder's .gitignore and .funcignore both leave *.env out.
  const secretsFile =
    lines.length > 0 ? (options.secrets ?? `${configFile.replace(/\.json$/i, '')}.secrets.env`) : undefined;
  writeNewFiles([
    { path: configFile, text: `${JSON.stringify(config, null, 2)}\n` },
    ...(secretsFile ? [{ path: secretsFile, text: lines.join(''), mode: 0o600 }] : []),
  ]);
  const report = { configFile, secretsFile, ...rest };
  console.log(options.json ? JSON.stringify(report, null, 2) : linesOf(report).map(printable).join('\n'));
  if (report.problems.length > 0) process.exitCode = 1;
}

export function register(program: Command): void {
  program
    .command('import')
    .description("convert an older connector's settings into connector.json")
    .argument('<file...>', 'appsettings.json, local.settings.json, exported app settings or NAME=value lines')
    .option('--out <file>', 'the configuration to write', 'connector.json')
    .option('--secrets <file>', 'where the secrets go (default: connector.secrets.env, beside --out)')
    .addOption(
      new Option('--source <source>', "the WebJob connector's uplinks (default: mqtt, as before)").choices([
        'mqtt',
        'webhook',
      ]),
    )
    .option('--application <id>', 'the application, for early settings under AzureSettings, which name none')
    .option('--key-vault-url <url>', 'the vault (default: the one that the old settings refer to, if any)')
    .addOption(jsonOption())
    .addHelpText('after', '\nA later file overrides an earlier one. No file is overwritten.')
    .action(run);
}
