import type { Command as Program } from 'commander';
import type { Config } from '../shared/features/config/settings';
import type { DeviceRef } from '../shared/features/devices/record';
import type { CommandView } from '../shared/features/status/views';
import { quote } from '../shared/helpers/json';
import { spanText } from '../shared/helpers/time';
import {
  applicationOption,
  type ConfigOption,
  configOption,
  jsonOption,
  onlyApplication,
  STORAGE_HELP,
  usableConfig,
  wholeNumber,
  withConnector,
} from './options';
import { printable, printTable } from './terminal';

interface Options extends ConfigOption {
  application?: string;
  device?: string;
  json?: boolean;
}

interface ListOptions extends Options {
  count: number;
}

const refOf = (config: Config, { application, device }: Options): DeviceRef | undefined =>
  device === undefined ? undefined : { application: onlyApplication(config, application).id, device };

function rowOf({
  id,
  application,
  device,
  name,
  downlink,
  hex,
  ...command
}: CommandView): (string | undefined)[] {
  const decoded = downlink?.payload.kind === 'decoded' && JSON.stringify(downlink.payload.value);
  return [
    id,
    `${application}/${device}`,
    `${spanText(Date.now() - command.enqueuedAtMs)} ago`,
    command.endedAtMs === undefined ? `in flight: ${command.state}` : command.state,
    downlink?.port.toString(),
    [name, decoded, hex, command.reason && `(${command.reason.message})`].filter(Boolean).join(' '),
  ];
}

async function list(options: ListOptions, { args: [unexpected] }: Program): Promise<void> {
  // As the default subcommand, `list` gets a misspelt subcommand as its argument.
  if (unexpected !== undefined)
    throw new Error(
      `unexpected ${quote(unexpected)}; use "commands list" with options only, or "commands cancel <id>"`,
    );
  const { application, count, json } = options;
  const config = await usableConfig(options);
  const ref = refOf(config, options);
  const found = await withConnector(config, async ({ operator, store }) => {
    const { commands } = await operator();
    if (!ref) return commands.ofAll(application, count);
    const ofDevice = await commands.ofDevice(ref, count);
    if (ofDevice.commands.length > 0 || (await store.get(ref))) return ofDevice;
    throw new Error(
      `the connector knows no device ${quote(ref.device)} in ${ref.application}; ttn-azure devices lists them`,
    );
  });
  if (json) console.log(JSON.stringify(found, null, 2));
  else if (found.commands.length === 0) console.log('No recent commands.');
  else printTable([['ID', 'DEVICE', 'SENT', 'STATUS', 'PORT', 'PAYLOAD'], ...found.commands.map(rowOf)]);
  if (found.more && !json) console.log(`These are the newest ${found.commands.length}; --count shows more.`);
}

async function cancel(given: string, options: Options): Promise<void> {
  const { cancel } = await import('../shared/features/commands/cancel');
  const id = given.trim();
  if (options.application !== undefined && options.device === undefined)
    throw new Error('--application goes with --device');
  const config = await usableConfig(options);
  const ref = refOf(config, options);
  const { command, cancelled, message } = await withConnector(config, async (connector) => {
    const row = await connector.ledger.find(id, ref);
    if (row) return cancel(connector, row.value, 'with ttn-azure commands cancel');
    const whose = ref ? ` for ${quote(ref.device)} in ${ref.application}` : '';
    throw new Error(
      `the ledger has no command ${printable(id)}${whose}, nor an open one with that message id; one that is still in the hub is not known here`,
    );
  });
  const { application, device, state: status, reason, transmissions } = command;
  const facts = { commandId: command.id, application, device, cancelled, status, reason, transmissions };
  console.log(options.json ? JSON.stringify(facts) : printable(message));
  if (!cancelled) process.exitCode = 1;
}

export function register(program: Program): void {
  const parent = program
    .command('commands')
    .description('list and cancel commands')
    .addHelpText('after', STORAGE_HELP);
  parent
    .command('list', { isDefault: true })
    .description('the newest first')
    .addOption(applicationOption())
    .option('--device <id>', "only this device's")
    .option('--count <number>', 'how many', wholeNumber(1, 500), 20)
    .addOption(configOption())
    .addOption(jsonOption())
    .allowExcessArguments()
    .action(list);
  parent
    .command('cancel')
    .description('withdraw a command that has not been transmitted yet')
    .argument('<id>', 'its commandId, or the message id that `send` printed')
    .addOption(applicationOption())
    .option('--device <id>', "look only among this device's commands, which is quick however many are kept")
    .addOption(configOption())
    .addOption(jsonOption())
    .action(cancel);
}
