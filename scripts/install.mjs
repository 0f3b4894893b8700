// Installs the dependencies in a fresh clone, so that `npm start` and `npm test` need no first step.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

if (!existsSync('node_modules/esbuild')) {
  console.error('Installing dependencies; this happens once.');
  const { status } = spawnSync(
    'npm ci --global=false --dry-run=false --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error',
    {
      shell: true,
      stdio: ['ignore', 2, 2],
    },
  );
  process.exitCode = status ?? 1;
}
