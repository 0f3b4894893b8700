// Plants imports in a copy of the source, to show that the lint step of .ci/run refuses them.
const { spawnSync } = require('node:child_process');
const { appendFileSync, cpSync, mkdtempSync, rmSync, symlinkSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join, resolve } = require('node:path');
const { scripts } = require('../../package.json');

const ROOT = resolve(__dirname, '../..');
const SOURCE = ['functions', 'shared', 'cli', 'sandbox', 'status-page'];
const SETTINGS = ['package.json', 'tsconfig.json', '.dependency-cruiser.cjs'];

/** The rule, the file that breaks it, and what that file imports. */
const PLANTED = [
  ['helpers-import-only-helpers', 'shared/helpers/take.ts', '../systems/tts/priority'],
  ['systems-know-no-feature', 'shared/systems/tts/priority.ts', '../../features/config/reference'],
  ['systems-know-no-other-system', 'shared/systems/mqtt/pem.ts', '../storage/names'],
  ['features-know-no-wiring', 'shared/features/status/page.ts', '../../wiring/base'],
  ['devices-imports-only-lower-features', 'shared/features/devices/record.ts', '../commands/hints'],
  ['no-circles', 'shared/features/commands/command.ts', './life-cycle'],
  ['simulators-stand-alone', 'sandbox/clock.ts', '../shared/helpers/time'],
];

const copy = mkdtempSync(join(tmpdir(), 'ttn-azure-floors-'));
afterAll(() => rmSync(copy, { recursive: true, force: true }));

test('an import that runs upward, sideways or in a circle fails the lint', () => {
  for (const name of [...SOURCE, ...SETTINGS])
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  for (const [, file, target] of PLANTED)
    appendFileSync(join(copy, file), `import type {} from '${target}';\n`);

  const { status, stdout } = spawnSync('npm', ['run', 'lint:imports'], {
    cwd: copy,
    encoding: 'utf8',
    timeout: 120_000,
  });

  expect(scripts.lint).toContain('lint:imports');
  expect(status).toBeGreaterThan(0);
  for (const [rule, file] of PLANTED)
    expect(stdout).toMatch(rule === 'no-circles' ? rule : `${rule}: ${file}`);
}, 150_000);
