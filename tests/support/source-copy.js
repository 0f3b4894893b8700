const { execFile } = require('node:child_process');
const { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join, resolve } = require('node:path');

const ROOT = resolve(__dirname, '../..');
const SOURCE = ['functions', 'shared', 'cli', 'sandbox', 'status-page', 'scripts'];
const SETTINGS = ['package.json', 'tsconfig.json', '.dependency-cruiser.cjs', 'eslint.config.mjs'];

/** Call once in a test file. Gives a copy of the source that the tests may change, and a way to run Node in it. */
function useSourceCopy() {
  const dir = mkdtempSync(join(tmpdir(), 'ttn-azure-source-'));
  beforeAll(() => {
    for (const name of [...SOURCE, ...SETTINGS])
      cpSync(join(ROOT, name), join(dir, name), { recursive: true });
    // Package by package, so that the copy has caches of its own.
    mkdirSync(join(dir, 'node_modules'));
    for (const name of readdirSync(join(ROOT, 'node_modules')).filter((each) => each !== '.cache'))
      symlinkSync(join(ROOT, 'node_modules', name), join(dir, 'node_modules', name));
  });
  afterAll(() => rmSync(dir, { recursive: true, force: true }));
  const run = (command, ...args) =>
    new Promise((done) => {
      execFile(command, args, { cwd: dir, timeout: 200_000 }, (error, stdout, stderr) =>
        done({ failed: error !== null, output: stdout + stderr }),
      );
    });
  return { dir, run };
}

module.exports = { ROOT, useSourceCopy };
