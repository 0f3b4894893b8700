// Runs a script, with its arguments, so that it trusts the sandbox's CA.
import { runTrusting } from './trust.mjs';

await runTrusting(process.argv.slice(2));
