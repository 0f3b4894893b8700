import { dirname } from 'node:path';
import { Command } from 'commander';
import { exitIfAbandoned } from './abandon';
import { readDeployment, settingsFor } from './folder/deployment';
import { configFile, type ConfigOption } from './options';
import { guardedConsole, harmless } from './terminal';

/** These commands run on this machine or only write files, and must never reach the deployment. */
const LOCAL = ['demo', 'init', 'link', 'import', 'serve', 'certs'];

/** Once `link` has run in the folder, the deployment gives the settings that no flag or variable gives. */
function useDeployment(subcommand: Command, action: Command): void {
  if (LOCAL.includes(subcommand.name())) return;
  const deployment = readDeployment(dirname(configFile(action.optsWithGlobals<ConfigOption>())));
  if (!deployment) return;
  Object.assign(process.env, settingsFor(deployment, process.env));
  if (action.getOptionValue('url') === undefined) action.setOptionValue('url', deployment.functionAppUrl);
}

export function programOf(subcommands: { register(program: Command): void }[]): Command {
  const program = new Command('ttn-azure')
    .description('Connects devices on The Things Stack to Azure IoT Hub and IoT Central.')
    .enablePositionalOptions()
    .configureOutput({ writeErr: (text) => process.stderr.write(harmless(text)) })
    .showHelpAfterError('(add --help for usage)');
  for (const command of subcommands) command.register(program);
  for (const subcommand of program.commands) subcommand.hook('preAction', useDeployment);
  return program;
}

export function run(program: Command): void {
  globalThis.console = guardedConsole();
  // A reader such as `head` may leave early.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE') process.exit();
    throw error;
  });
  program
    .parseAsync()
    .catch((error: unknown) => {
      console.error(`ttn-azure: ${error instanceof Error ? error.message : String(error)}`);
      process.exitCode = 1;
    })
    .finally(exitIfAbandoned);
}
