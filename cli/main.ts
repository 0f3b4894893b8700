#!/usr/bin/env node
import { exitIfAbandoned } from './abandon';
import { createProgram } from './program';
import { guardedConsole } from './terminal';

globalThis.console = guardedConsole();

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') process.exit();
  throw error;
});

createProgram()
  .parseAsync()
  .catch((error: unknown) => {
    console.error(`ttn-azure: ${error instanceof Error ? error.message : String(error)}`);
    process.exitCode = 1;
  })
  .finally(exitIfAbandoned);
