import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { withoutSessionKey } from '../shared/systems/tts/message';
import { configFileOf } from './model';
import type { Model } from './model/shape';
import { type ConfigOption, tidyOption } from './options';
import { harmless } from './terminal';

interface Options extends ConfigOption {
  model?: string;
  tidy?: boolean;
}

async function print(line: object): Promise<void> {
  if (!process.stdout.write(harmless(`${withoutSessionKey(JSON.stringify(line))}\n`)))
    await once(process.stdout, 'drain');
}

async function modelIn(file: string): Promise<Model> {
  const { parseJsonc } = await import('../shared/helpers/jsonc');
  const { readFileWith } = await import('./import/files');
  const { readModel } = await import('./model/read');
  return readFileWith(file, (text) => readModel(parseJsonc(text)));
}

async function map(files: string[], options: Options): Promise<void> {
  const { readSaved } = await import('./saved');
  const { configForMapping, Mapping } = await import('./saved/mapping');
  const { misfitsOf } = await import('./model/check');
  const { MisfitReport } = await import('./model/report');
  const model = options.model === undefined ? undefined : await modelIn(options.model);
  if (!model && options.config === undefined && existsSync('connector.json'))
    console.error('These are the default settings. To apply yours, add --config connector.json');
  const mapping = new Mapping(configForMapping(model ? configFileOf(options) : options.config), options.tidy);
  const report = new MisfitReport();
  for (const file of files) {
    for await (const mapped of mapping.all(readSaved(file))) {
      if ('skipped' in mapped) {
        await print({ skipped: mapped.skipped });
        continue;
      }
      for (const { properties, body } of mapped.messages) {
        const unmodelled = model && misfitsOf({ properties, body }, model);
        await print({ deviceId: mapped.deviceId, properties, body, unmodelled });
        report.add(mapped.place, unmodelled ?? []);
      }
    }
  }
}

export function register(program: Command): void {
  program
    .command('map')
    .description('print the telemetry that saved TTS messages become, a JSON line for each')
    .argument('<file...>', 'saved messages; - is standard input')
    .option('--config <file>', "use this configuration's deviceId and telemetry options")
    .option('--model <file>', 'name each value that this DTDL model would leave unmodelled or mistyped')
    .addOption(tidyOption())
    .addHelpText(
      'after',
      '\nWith --model, the configuration is found as by other commands.\nThe exit code is 1 when a message is unusable, or does not fit the model.',
    )
    .action(map);
}
