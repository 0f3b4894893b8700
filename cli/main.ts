#!/usr/bin/env node
import { Command } from 'commander';
import * as catchUp from './catch-up';
import * as certs from './certs';
import * as commands from './commands';
import * as deadLetters from './dead-letters';
import * as demo from './demo';
import * as doctor from './doctor';
import * as importSettings from './import';
import * as init from './init';
import * as map from './map';
import * as send from './send';
import * as serve from './serve';
import * as setup from './setup';
import * as sync from './sync';
import * as tail from './tail';

const program = new Command('ttn-azure')
  .description('Connects devices on The Things Stack to Azure IoT Hub and IoT Central.')
  .showHelpAfterError('(add --help for usage)');

const subcommands = [
  demo,
  init,
  importSettings,
  setup,
  doctor,
  sync,
  catchUp,
  serve,
  map,
  send,
  commands,
  tail,
  deadLetters,
  certs,
];
for (const command of subcommands) command.register(program);

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') process.exit();
  throw error;
});

program.parseAsync().catch((error: unknown) => {
  console.error(`ttn-azure: ${error instanceof Error ? error.message : String(error)}`);
  process.exitCode = 1;
});
