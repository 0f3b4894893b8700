import { randomUUID } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

export interface LoopbackTls {
  ca: string;
  cert: string;
  key: string;
  caFile: string;
}

type Pems = Omit<LoopbackTls, 'caFile'>;

let temporaryDir: string | undefined;

/** A CA and its server certificate for localhost and 127.0.0.1, made in `dir` unless they are there. */
export async function loopbackTls(dir = defaultDir()): Promise<LoopbackTls> {
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const pemsFile = join(dir, 'loopback.json');
  if (!existsSync(pemsFile)) {
    const { issueLoopbackCertificate } = await import('./loopback-certificate');
    writeOnce(pemsFile, JSON.stringify(await issueLoopbackCertificate()));
  }
  const pems = JSON.parse(readFileSync(pemsFile, 'utf8')) as Pems;
  const caFile = resolve(dir, 'ca.pem');
  if (!existsSync(caFile)) writeOnce(caFile, pems.ca);
  return { ...pems, caFile };
}

function defaultDir(): string {
  if (process.env.TTN_AZURE_SANDBOX_TLS) return process.env.TTN_AZURE_SANDBOX_TLS;
  if (temporaryDir) return temporaryDir;
  const dir = mkdtempSync(join(tmpdir(), 'ttn-azure-tls-'));
  process.once('exit', () => rmSync(dir, { recursive: true, force: true }));
  temporaryDir = dir;
  return dir;
}

/** The file appears whole, and of several writers at once the first wins. */
function writeOnce(path: string, contents: string): void {
  const draft = `${path}.${randomUUID()}`;
  writeFileSync(draft, contents, { mode: 0o600 });
  try {
    linkSync(draft, path);
  } catch (error) {
    if (!existsSync(path)) throw error;
  } finally {
    rmSync(draft);
  }
}
