import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { Inherited } from '../shared/features/config/settings';
import type { Telemetry } from '../shared/systems/azure/telemetry';
import type { Model } from './model/shape';
import {
  configFile,
  type ConfigOption,
  configOption,
  onlyApplication,
  tidyOption,
  usableConfig,
  withConnector,
} from './options';
import { printable } from './terminal';

const MAX_FORMS = 200;

interface Options extends ConfigOption {
  device?: string;
  application?: string;
  id?: string;
  out?: string;
  tidy?: boolean;
}

interface Sample {
  place: string;
  application?: string;
  settings: Inherited;
  modelId?: string;
  messages: Pick<Telemetry, 'body' | 'properties'>[];
}

type Message = Sample['messages'][number];

/** A key that is equal for messages whose values have the same names and types. */
const formOf = ({ body, properties }: Message): string =>
  JSON.stringify([properties, body], (_key, value: unknown) =>
    typeof value === 'object' ? value : typeof value,
  );

/** `--config`, or else the usual file if it is there. */
export function configFileOf({ config }: ConfigOption): string | undefined {
  const path = configFile({ config });
  return (config ?? process.env.CONNECTOR_CONFIG ?? existsSync(path)) ? path : undefined;
}

async function fromFiles(files: string[], options: Options, learn: (sample: Sample) => void): Promise<void> {
  const { readSaved } = await import('./saved');
  const { configForMapping, Mapping } = await import('./saved/mapping');
  const mapping = new Mapping(configForMapping(configFileOf(options)), options.tidy);
  for (const file of files) {
    for await (const mapped of mapping.all(readSaved(file))) if ('messages' in mapped) learn(mapped);
  }
}

async function fromDevice(device: string, options: Options, learn: (sample: Sample) => void): Promise<void> {
  const { Mapping } = await import('./saved/mapping');
  const { asTidied, lastTelemetryOf, storedUplinksOf } = await import('./model/from-device');
  const config = await usableConfig(options);
  const settings = onlyApplication(config, options.application);
  await withConnector(config, async (connector) => {
    let isLearnt = false;
    const stored = storedUplinksOf(connector, connector.apiOf(settings), device);
    for await (const mapped of new Mapping(config, options.tidy).all(stored)) {
      if (!('messages' in mapped)) continue;
      learn(mapped);
      isLearnt = true;
    }
    if (isLearnt) return;
    const sent = await lastTelemetryOf(connector, { application: settings.id, device });
    const body = options.tidy ? asTidied(sent, settings) : sent;
    console.error('The model is of its last telemetry alone.');
    const { id: application, modelId } = settings;
    learn({ place: device, application, settings, modelId, messages: [{ body, properties: {} }] });
  });
}

async function model(files: string[], options: Options): Promise<void> {
  const { isDtmi } = await import('../shared/systems/azure/dtdl');
  const { writeNewFiles } = await import('./import/files');
  const { misfitsOf } = await import('./model/check');
  const { MisfitReport } = await import('./model/report');
  const { ModelWriter } = await import('./model/write');
  const { device, id: givenId, out } = options;
  if (files.length > 0 === (device !== undefined))
    throw new Error('give either files of saved messages, or --device');
  if (givenId !== undefined && !isDtmi(givenId))
    throw new Error('--id must be a DTMI, such as dtmi:example:soil;1');

  const report = new MisfitReport();
  const made: { writer?: InstanceType<typeof ModelWriter>; id?: string } = { id: givenId };
  const check = (place: string, message: Message, known: Model): void => {
    const fix = 'it is past what DTDL holds; set telemetry.tidy, or pick values with telemetry.transform';
    report.add(
      place,
      misfitsOf(message, known).map((each) => (each.fix.startsWith('add it') ? { ...each, fix } : each)),
    );
  };
  // A later number changes a schema that text has set, so one message of each form is checked again at the end.
  const forms = new Map<string, { place: string; message: Message }>();
  const learn = ({ place, application = 'device', settings, modelId, messages }: Sample): void => {
    made.writer ??= new ModelWriter(settings);
    made.id ??= [modelId ?? '', `dtmi:lorawan:${application.replaceAll('-', '_')};1`].find(isDtmi);
    for (const message of messages) {
      made.writer.learn(message);
      check(place, message, made.writer.model);
      const form = forms.size < MAX_FORMS && formOf(message);
      if (form && !forms.has(form)) forms.set(form, { place, message });
    }
  };
  await (device === undefined ? fromFiles(files, options, learn) : fromDevice(device, options, learn));
  if (!made.writer) throw new Error('there is no uplink to make a model of');
  for (const { place, message } of forms.values()) check(place, message, made.writer.model);

  const { document, guesses, leftOut } = made.writer.write(made.id ?? 'dtmi:lorawan:device;1');
  for (const note of [...guesses, ...leftOut]) console.error(printable(note));
  if (leftOut.length > 0) process.exitCode = 1;
  const text = JSON.stringify(document, null, 2);
  if (out === undefined) console.log(text);
  else writeNewFiles([{ path: out, text: `${text}\n` }]);
}

export function register(program: Command): void {
  program
    .command('model')
    .description("write a DTDL v2 model, for IoT Central's device template, from what devices send")
    .argument('[file...]', 'saved messages of one kind of device; - is standard input')
    .option('--device <id>', 'take what this device has sent in the last two days, in place of files')
    .option('--application <id>', "the device's, when the configuration has several")
    .option('--id <dtmi>', "the model's id (default: the device's modelId)")
    .option('--out <file>', 'write it there, and not to standard output')
    .addOption(tidyOption())
    .addOption(configOption())
    .addHelpText(
      'after',
      '\nThe exit code is 1 when a value has no place in the model. Each such value is named, with what to do.',
    )
    .action(model);
}
