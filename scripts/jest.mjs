import { createRequire } from 'node:module';
import { runTrusting } from './trust.mjs';

await runTrusting([createRequire(import.meta.url).resolve('jest/bin/jest'), ...process.argv.slice(2)]);
