const { execFileSync } = require('node:child_process');
const {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} = require('node:fs');
const { tmpdir } = require('node:os');
const { dirname, join } = require('node:path');
const { checkFolder } = require('../../dist/cli/doctor/folder');
const { writeLists } = require('../../dist/cli/folder/lists');
const { azdRules, coreToolsRules, readFolder } = require('../../dist/cli/folder/published');
const { readConfig } = require('../../dist/shared/features/config/load');
const { APP_DIR } = require('../../dist/sandbox/sandbox');
const { cli } = require('../support/world');

const scratch = mkdtempSync(join(tmpdir(), 'ttn-azure-published-'));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

const PEM = `-----BEGIN ${'PRIVATE'} KEY-----`;
/** A list of what to leave out. */
const EXCLUDING = '.git*\n*.env\nlocal.settings*.json\n*root.key\n';
const STRAY = [
  'meters.csv',
  'keys.xlsx',
  'bundle.csv',
  '.env',
  'root.key',
  'local.settings.json',
  'notes.txt',
]
  .flatMap((name) => [name, `certs/${name}`, `a/b/${name}`])
  .concat('.azure/farm/.env', 'infra/meters.csv', 'bundle/meters.csv');
const APP = ['bundle/index.js', 'connector.json', 'host.json', 'lht65.jsonata', 'package.json'];
const READ = { 'certs/ca.pem': 'public', 'certs/connector.key': PEM, 'a/b/meter.jsonata': '$' };
const FARM = {
  broker: { url: 'mqtts://broker.example', ca: 'file:./certs/ca.pem', key: 'file:certs/connector.key' },
  telemetry: { transform: 'file:a\\b\\meter.jsonata' },
};
const empty = (paths) => Object.fromEntries(paths.map((path) => [path, '']));

function folderWith(files) {
  const dir = mkdtempSync(join(scratch, 'app-'));
  for (const [path, text] of Object.entries({ 'host.json': '{}', ...files })) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), text);
  }
  return dir;
}

const configIn = (dir, farm = {}) => readConfig({ applications: { farm } }, {}, dir);

function listed(files, farm) {
  const dir = folderWith(files);
  writeLists(configIn(dir, farm), dir);
  return dir;
}

test.each([
  ['*root.key', 'root.key', false],
  ['*root.key', 'certs/root.key', false],
  ['*root.key', 'my-root.key', true],
  ['root.key', 'certs/root.key', false],
  ['**/root.key', 'root.key', false],
  ['**/root.key', 'certs/root.key', true],
  ['*.env', '.env', false],
  ['**.env', 'certs/.env', true],
  ['/docs/', 'docs/a.txt', true],
  ['*.key\n!a.key', 'a.key', false],
])('to Core Tools, %j leaves out %s: %s', (lines, path, isLeftOut) => {
  expect(coreToolsRules(lines)(path)).toBe(isLeftOut);
});

test.each([
  ['Core Tools', coreToolsRules],
  ['azd', azdRules],
])('%s publishes what the app needs, and nothing else', (_tool, rulesOf) => {
  const funcignore = readFileSync(join(listed(READ, FARM), '.funcignore'), 'utf8');
  const needed = [...APP, ...Object.keys(READ)];
  for (const text of [funcignore, funcignore.replaceAll('\n', '\r\n')])
    expect([...needed, ...STRAY, 'node_modules/a/index.js'].filter((path) => !rulesOf(text)(path))).toEqual(
      needed,
    );
});

test('azd finds node_modules not left out, so it asks for no remote build', () => {
  expect(azdRules(readFileSync(join(listed({}), '.funcignore'), 'utf8'))('node_modules/')).toBe(false);
});

test("git takes the project and no secret, and the user's own lines stay", () => {
  const project = [
    '.github/workflows/publish.yml',
    '.ttn-azure/cli.js',
    'azure.yaml',
    'infra/modules/hub.bicep',
  ];
  const files = {
    ...empty([...APP, ...STRAY, ...project, 'mine']),
    ...READ,
    '.gitignore': Buffer.from('\xEF\xBB\xBF!mine\r\n# caf\xE9\r\n', 'latin1'),
  };
  const dir = listed(files, FARM);
  const once = readFileSync(join(dir, '.gitignore'), 'utf8');
  writeLists(configIn(dir, FARM), dir);
  expect(readFileSync(join(dir, '.gitignore'), 'utf8')).toBe(once);
  execFileSync('git', ['init', '--quiet'], { cwd: dir });
  const untracked = execFileSync('git', ['ls-files', '--others', '--exclude-standard'], { cwd: dir });
  expect(String(untracked).trim().split('\n')).toEqual(
    [...APP, ...project, '.funcignore', '.gitignore', 'a/b/meter.jsonata', 'certs/ca.pem', 'mine'].sort(),
  );
});

describe('doctor', () => {
  const check = (dir, farm) =>
    checkFolder(configIn(dir, farm), dir).map(({ status, message }) => `${status}: ${message}`);
  const stray = (path) => `failed: ${path} would be published, and the app does not need it`;
  const OK = ['ok: only what the app needs would be published'];

  test('names whatever else would be published, secret or not', () => {
    const files = empty(['meters.csv', 'certs/root.key', 'old.env']);
    expect(check(folderWith({ ...files, '.funcignore': EXCLUDING }))).toEqual([
      stray('certs/root.key'),
      stray('meters.csv'),
    ]);
    expect(check(listed({ ...files, 'host.json.previous': '' }))).toEqual(OK);
    expect(check(listed(empty(['connector.json.bak'])))).toEqual([stray('connector.json.bak')]);
  });

  test('names a file that the app reads when it is left out, or holds a secret, in UTF-16 too', () => {
    const files = { ...READ, 'connector.json': Buffer.from(`\ufeffNNSXS.${'A'.repeat(39)}`, 'utf16le') };
    expect(check(listed(files, FARM), FARM)).toEqual(
      ['certs/connector.key', 'connector.json'].map(
        (path) => `warning: ${path} holds a secret, and is published with the app`,
      ),
    );
    expect(check(listed(READ), FARM)).toEqual(
      Object.keys(READ)
        .sort()
        .map((path) => `failed: the app reads ${path}, which .funcignore leaves out`),
    );
  });

  test('follows a link to a folder, but not round a loop', () => {
    const [dir, keys] = [folderWith({}), folderWith({ 'reader.key': '' })];
    symlinkSync(keys, join(dir, 'certs'));
    symlinkSync(dir, join(keys, 'back'));
    expect(check(dir)).toEqual([stray('certs/host.json'), stray('certs/reader.key')]);
  });

  test("goes by azd's rules too in an azd project", () => {
    const files = { '.funcignore': 'secret\n.funcignore\nazure.yaml', 'secret.key': '' };
    expect(check(folderWith(files))).toEqual(OK);
    expect(check(folderWith({ ...files, 'azure.yaml': '' }))).toEqual([stray('secret.key')]);
  });
});

test('init --update names what is no longer published', async () => {
  const dir = folderWith({ '.funcignore': EXCLUDING, 'meters.csv': '', 'old.env': '' });
  cpSync(join(APP_DIR, 'connector.sample.json'), join(dir, 'connector.json'));
  const { stdout } = await cli(['init', dir, '--update']);
  expect(stdout.match(/^\S+(?= is no longer published.*replace that secret)/gm)).toEqual(['meters.csv']);
  expect(readFolder(dir).find(({ path }) => path === 'meters.csv').publishedBy).toBe('none');
});

test('in a fresh folder, doctor says only that it is not deployed yet', async () => {
  const dir = join(scratch, 'fresh');
  const init = await cli([
    'init',
    dir,
    '--tts-url',
    'eu1',
    '--application',
    'farm,barn',
    '--devices',
    '10000',
  ]);
  expect(init.stdout).toMatch(
    /For 10000 devices .* about USD \d+ a month: \d+ for the size large, and 75 for a hub of 3 S1 units/,
  );
  expect(readFileSync(join(dir, 'infra/main.bicepparam'), 'utf8')).toContain('param hubUnits = 3');
  const env = { KEY_VAULT_URL: undefined };
  const [offline, whole] = await Promise.all(
    [['--offline'], []].map((flags) => cli(['doctor', ...flags], { cwd: dir, env })),
  );
  expect(offline).toMatchObject({ code: 0, stdout: expect.stringContaining('not deployed yet') });
  expect([whole.code, whole.stdout.match(/^FAILED.*/gm)]).toEqual([
    1,
    [expect.stringContaining('not deployed yet')],
  ]);
});
