// Plants mistakes in a copy of the source, to show that the lint step of .ci/run refuses them.
const { appendFileSync } = require('node:fs');
const { join } = require('node:path');
const { scripts } = require('../../package.json');
const { useSourceCopy } = require('../support/source-copy');

/** The rule, the file that breaks it, and what that file imports. */
const PLANTED = [
  ['helpers-import-only-helpers', 'shared/helpers/take.ts', '../systems/tts/priority'],
  ['systems-know-no-feature', 'shared/systems/tts/priority.ts', '../../features/config/reference'],
  ['systems-know-no-other-system', 'shared/systems/mqtt/pem.ts', '../storage/names'],
  ['features-know-no-wiring', 'shared/features/status/page.ts', '../../wiring/base'],
  ['features-know-no-adapter', 'shared/features/status/query.ts', '../../adapters/tts/hosts'],
  ['adapters-know-no-other-adapter', 'shared/adapters/broker/server.ts', '../tts/hosts'],
  ['devices-imports-only-lower-features', 'shared/features/devices/record.ts', '../commands/hints'],
  ['no-circles', 'shared/features/commands/command.ts', './life-cycle'],
  ['simulators-stand-alone', 'sandbox/clock.ts', '../shared/helpers/time'],
];

const ASKING = `
export const asks = (application: Application, { wisgate }: Application): unknown[] => [
  wisgate,
  application.source === 'mqtt',
  application.broker,
  'dps' in application,
  application.destination.name,
  application.destination.hasTwins,
  application.commands,
];`;

const { dir, run } = useSourceCopy();

test('an import that runs upward, sideways or in a circle fails the lint', async () => {
  for (const [, file, target] of PLANTED)
    appendFileSync(join(dir, file), `import type {} from '${target}';\n`);

  const { failed, output } = await run('npm', 'run', 'lint:imports');

  expect(scripts.lint).toContain('lint:imports');
  expect(failed).toBe(true);
  for (const [rule, file] of PLANTED)
    expect(output).toMatch(rule === 'no-circles' ? rule : `${rule}: ${file}`);
}, 150_000);

test('a feature that asks which adapter an application has fails the lint', async () => {
  const file = 'shared/features/devices/id-template.ts';
  appendFileSync(join(dir, file), ASKING);

  const { output } = await run('npx', 'eslint', file);

  const refused = [...output.matchAll(/Do not read "(\w+)"/g)].map(([, name]) => name);
  expect(refused).toEqual(['wisgate', 'source', 'broker', 'dps', 'name']);
}, 150_000);
