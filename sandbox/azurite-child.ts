// Loaded ahead of Azurite in its own process: it saves its files and ends when the parent has gone.
const SAVE_DEADLINE_MS = 3000;

process.once('disconnect', () => {
  // The parent's end of the pipe has gone too, and Azurite logs while it closes.
  process.stdout.on('error', () => undefined);
  setTimeout(() => process.exit(), SAVE_DEADLINE_MS).unref();
  process.kill(process.pid, 'SIGTERM');
});
