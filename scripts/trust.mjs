import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Runs Node trusting a temporary sandbox CA. Node reads NODE_EXTRA_CA_CERTS only at start. */
export async function runTrusting(args) {
  const { loopbackTls } = createRequire(import.meta.url)('../dist/sandbox/tls.js');
  const dir = mkdtempSync(join(tmpdir(), 'ttn-azure-tls-'));
  try {
    const { caFile } = await loopbackTls(dir);
    const env = { ...process.env, NODE_EXTRA_CA_CERTS: caFile, TTN_AZURE_SANDBOX_TLS: dir };
    process.exitCode = spawnSync(process.execPath, args, { stdio: 'inherit', env }).status ?? 1;
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}
