// Compiles rows of the ledger against the type `Command`, to show that an impossible state is refused.
const { resolve } = require('node:path');
const ts = require('typescript');
const { compilerOptions } = require('../../tsconfig.json');

const FILE = resolve(__dirname, '../../shared/features/commands/rows-under-test.ts').replaceAll('\\', '/');

const GIVEN = `
  import type { Command, EndedCommand, Push, WaitingCommand } from './command';
  declare const waiting: WaitingCommand;
  declare const queued: Extract<Command, { state: 'queued'; endedAtMs?: never }>;
  declare const acked: Extract<EndedCommand, { state: 'acked' }>;
  declare const push: Push;
  const reason = { code: '', message: '' };
  const duplicate = { ...acked, state: 'withdrawn', reason, duplicateOf: '', report: 'done' } as const;`;

const POSSIBLE = [
  "...waiting, state: 'pushing', push, gapUntilMs: undefined",
  "...queued, state: 'sent', unverifiedUntilMs: undefined",
  "...acked, state: 'failed', reason",
  '...duplicate, push: undefined',
];

const IMPOSSIBLE = [
  "...waiting, state: 'pushing', gapUntilMs: undefined",
  "...waiting, state: 'pushing', push",
  '...waiting, downlink: undefined',
  '...waiting, endedAtMs: 1',
  "...waiting, report: 'done'",
  '...queued, queuedIn: undefined',
  '...queued, reason',
  "...queued, state: 'sent'",
  "...queued, state: 'acked'",
  '...acked, endedAtMs: undefined',
  "...acked, state: 'failed'",
  '...acked, giveUpAtMs: 1',
  "...acked, duplicateOf: ''",
  '...duplicate, push',
];

test('a command in an impossible state does not compile', () => {
  const rows = [...POSSIBLE, ...IMPOSSIBLE];
  const text = [...rows.map((row) => `() => ({ ${row} }) satisfies Command;`), GIVEN].join('\n');
  const { options } = ts.convertCompilerOptionsFromJson({ ...compilerOptions, incremental: false }, '.');
  const host = ts.createCompilerHost(options);
  host.readFile = (name) => (name === FILE ? text : ts.sys.readFile(name));
  const program = ts.createProgram([FILE], options, host);
  const source = program.getSourceFile(FILE);

  const errors = [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];

  const refused = errors.map(({ start }) => rows[source.getLineAndCharacterOfPosition(start).line]);
  expect(refused).toEqual(IMPOSSIBLE);
}, 120_000);
