// Text from devices and users must not send control sequences to the terminal.
import { Console } from 'node:console';
import { Writable } from 'node:stream';

/** Control characters, and those that turn the direction of writing. */
const CONTROL_CHARACTERS = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;

const hexOf = (character: string, digits: number): string =>
  character.charCodeAt(0).toString(16).padStart(digits, '0');

/** Escapes control characters for one line of output, line breaks included. */
export function printable(text: string): string {
  return text.replace(CONTROL_CHARACTERS, (each) =>
    each > '\xff' ? `\\u${hexOf(each, 4)}` : `\\x${hexOf(each, 2)}`,
  );
}

/** Escapes control characters, apart from line breaks. JSON stays JSON, and means the same. */
export function harmless(text: string): string {
  return text.replace(CONTROL_CHARACTERS, (each) => (each === '\n' ? each : `\\u${hexOf(each, 4)}`));
}

function guarded(stream: NodeJS.WriteStream): Writable {
  return new Writable({
    decodeStrings: false,
    write(text: string, _encoding, done) {
      stream.write(harmless(text));
      done();
    },
  });
}

export const guardedConsole = (): Console =>
  new Console({ stdout: guarded(process.stdout), stderr: guarded(process.stderr) });

/** The first row is the heading. The last column may be long, and is cut to fit a terminal. */
export function printTable(rows: (string | undefined)[][]): void {
  const cells = rows.map((row) => row.map((cell) => printable(cell ?? '-')));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  const lastStart = widths.slice(0, -1).reduce((sum, width) => sum + width + 2, 0);
  const room = process.stdout.isTTY ? Math.max(process.stdout.columns, lastStart + 20) : Infinity;
  for (const row of cells) {
    const line = row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd();
    console.log(line.length > room ? `${line.slice(0, room - 1)}…` : line);
  }
}
