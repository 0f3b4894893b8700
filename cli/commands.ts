import { setTimeout as sleep } from 'node:timers/promises';
import type { Command as Program } from 'commander';
import type { Connector } from '../shared/connector';
import type { Command } from '../shared/features/commands/command';
import {
  type ConfigOption,
  configOption,
  jsonOption,
  printable,
  usableConfig,
  withConnector,
} from './options';

const LOOK_EVERY_MS = 500;
/** Another instance may be at the device's queue. */
const MAX_LOOKS = 10;
const CANCELLED = { code: 'cancelled', message: 'it was cancelled with ttn-azure commands cancel' };

interface Options extends ConfigOption {
  json?: boolean;
}

async function withdraw({ ledger, commands }: Connector, id: string): Promise<Command> {
  let command = (await ledger.find(id))?.value;
  if (!command)
    throw new Error(
      `the ledger has no command ${printable(id)}, nor an open one with that message id; one that is still in the hub is not known here`,
    );
  await commands.notify(command, command.id, { type: 'withdraw', as: 'withdrawn', reason: CANCELLED });
  for (let looks = 0; ; looks++) {
    command = (await ledger.get(command, command.id))?.value ?? command;
    if (command.endedAtMs !== undefined || command.state === 'sent' || looks === MAX_LOOKS) return command;
    await sleep(LOOK_EVERY_MS);
  }
}

function resultOf({ state, endedAtMs, reason }: Command, cancelled: boolean): string {
  if (cancelled) return `Withdrawn: ${reason?.message ?? ''}.`;
  if (endedAtMs !== undefined) return `Too late: it has ended as ${state}.`;
  if (state === 'sent')
    return 'It has been transmitted, so the device may have it. It will not be sent again.';
  return 'It could not be taken out of the TTS queue yet. The connector goes on trying, and its outcome will tell.';
}

async function cancel(id: string, options: Options): Promise<void> {
  const command = await withConnector(await usableConfig(options), (connector) =>
    withdraw(connector, id.trim()),
  );
  const { application, device, state, reason, transmissions } = command;
  const cancelled = state === 'withdrawn';
  const facts = {
    commandId: command.id,
    application,
    device,
    cancelled,
    status: state,
    reason,
    transmissions,
  };
  console.log(options.json ? JSON.stringify(facts) : printable(resultOf(command, cancelled)));
  if (!cancelled) process.exitCode = 1;
}

export function register(program: Program): void {
  program
    .command('commands')
    .description('act on commands in the ledger')
    .command('cancel')
    .description("withdraw a command that has not been sent yet; needs the connector's storage account")
    .argument('<id>', 'its commandId, or the message id that `send` printed')
    .addOption(configOption())
    .addOption(jsonOption())
    .action(cancel);
}
