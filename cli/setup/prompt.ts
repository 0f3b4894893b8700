import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';

/** Asks at the terminal, and shows nothing of the answer. Gives `undefined` where nobody can answer. */
export function askHidden(question: string): Promise<string | undefined> {
  if (!process.stdin.isTTY) return Promise.resolve(undefined);
  const unseen = new Writable({ write: (_chunk, _encoding, done) => done() });
  const reader = createInterface({ input: process.stdin, output: unseen, terminal: true, historySize: 0 });
  process.stderr.write(question);
  return new Promise((resolve) => {
    reader.once('line', (line) => {
      resolve(line);
      reader.close();
    });
    // The terminal is in raw mode, so Ctrl-C comes as a key.
    reader.once('SIGINT', () => {
      reader.close();
      process.kill(process.pid, 'SIGINT');
    });
    reader.once('close', () => {
      process.stderr.write('\n');
      resolve(undefined);
    });
  });
}
