import { createPrivateKey, randomBytes, X509Certificate } from 'node:crypto';
import { closeSync, lstatSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type CertificateRequest, type Credential, issueDevice, issueIntermediate, issueRoot } from './issue';
import type { KeyType } from './keys';
import type { Subject } from './subject';

export type Authority = 'root' | 'intermediate';

export interface FolderOptions {
  dir: string;
  subject: Omit<Subject, 'commonName'>;
  keyType?: KeyType;
  /** How long the requested certificates are valid. A CA that is created for them keeps its default. */
  days?: number;
}

export interface Issued {
  role: Authority | 'device';
  name: string;
  credential: Credential;
  files: { path: string; contents: string | Buffer; mode: number }[];
}

/** What Event Grid allows in a client's name, less what a file system or a shell would misread. */
const NAME = /^\w[\w.@-]{0,63}$/;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i;

/** Writes a CA into the folder. An intermediate CA needs a root, which is written first if there is none. */
export async function createAuthority(
  role: Authority,
  commonName: string | undefined,
  options: FolderOptions,
): Promise<Issued[]> {
  refuseExisting(options.dir, [`${role}.pem`, `${role}.key`]);
  const issued: Issued[] = [];
  await addAuthority(role, commonName, options, issued);
  return writeAll(options.dir, issued);
}

/** Writes a certificate for each name, and before them any CA that the folder lacks. */
export async function createDevices(
  names: string[],
  options: FolderOptions,
  pfxPassword?: string,
): Promise<Issued[]> {
  checkNames(names);
  const extensions = pfxPassword === undefined ? ['pem', 'key'] : ['pem', 'key', 'pfx'];
  refuseExisting(
    options.dir,
    names.flatMap((name) => extensions.map((extension) => `${name}.${extension}`)),
  );
  const issued: Issued[] = [];
  const issuer = await findAuthority('intermediate', options, issued);
  for (const name of names) {
    const device = describe('device', name, await issueDevice(issuer, requestOf(name, options)), options.dir);
    if (pfxPassword !== undefined) {
      const { toPfx } = await import('./pfx');
      const contents = await toPfx(device.credential, pfxPassword);
      device.files.push({ path: join(options.dir, `${name}.pfx`), contents, mode: 0o600 });
    }
    issued.push(device);
  }
  return writeAll(options.dir, issued);
}

async function findAuthority(role: Authority, options: FolderOptions, issued: Issued[]): Promise<Credential> {
  return (
    readAuthority(role, options.dir) ?? addAuthority(role, undefined, { ...options, days: undefined }, issued)
  );
}

async function addAuthority(
  role: Authority,
  commonName: string | undefined,
  options: FolderOptions,
  issued: Issued[],
): Promise<Credential> {
  // The suffix tells apart the CAs of two folders in one trust store.
  const request = requestOf(commonName ?? `ttn-azure ${role} CA ${randomBytes(4).toString('hex')}`, options);
  const credential =
    role === 'root'
      ? await issueRoot(request)
      : await issueIntermediate(await findAuthority('root', options, issued), request);
  issued.push(describe(role, role, credential, options.dir));
  return credential;
}

function readAuthority(role: Authority, dir: string): Credential | undefined {
  const certFile = join(dir, `${role}.pem`);
  const keyFile = join(dir, `${role}.key`);
  if (!exists(certFile) && !exists(keyFile)) return undefined;
  const [cert, certificate] = readPem(certFile, 'a PEM certificate', (pem) => new X509Certificate(pem));
  const [key, privateKey] = readPem(keyFile, 'an unencrypted PEM key', (pem) =>
    createPrivateKey({ key: pem, passphrase: '' }),
  );
  if (!certificate.checkPrivateKey(privateKey)) throw new Error(`${keyFile} does not match ${certFile}.`);
  if (!certificate.ca) throw new Error(`${certFile} is not a CA certificate.`);
  if (Date.parse(certificate.validTo) <= Date.now())
    throw new Error(`${certFile} expired on ${certificate.validTo}.`);
  return { cert, key };
}

function readPem<T>(path: string, what: string, parse: (pem: string) => T): [string, T] {
  if (!exists(path))
    throw new Error(`${path} is missing. A CA needs both its certificate and its key to issue.`);
  const pem = readFileSync(path, 'utf8');
  try {
    return [pem, parse(pem)];
  } catch {
    throw new Error(`${path} is not ${what}.`);
  }
}

function requestOf(commonName: string, { subject, keyType, days }: FolderOptions): CertificateRequest {
  return { subject: { ...subject, commonName }, keyType, days };
}

function describe(role: Issued['role'], name: string, credential: Credential, dir: string): Issued {
  const files = [
    { path: join(dir, `${name}.pem`), contents: credential.cert, mode: 0o644 },
    { path: join(dir, `${name}.key`), contents: credential.key, mode: 0o600 },
  ];
  return { role, name, credential, files };
}

/** Names are compared without case, as Event Grid and many file systems compare them. */
function checkNames(names: string[]): void {
  const seen = new Set<string>();
  for (const name of names) {
    const folded = name.toLowerCase();
    const quoted = JSON.stringify(name);
    if (!NAME.test(name)) {
      throw new Error(
        `${quoted} cannot be a device's name: use up to 64 letters, digits and _ . @ -, and no path.`,
      );
    }
    if (folded === 'root' || folded === 'intermediate' || WINDOWS_DEVICE.test(name)) {
      throw new Error(`${quoted} cannot be a device's name: it is reserved.`);
    }
    if (seen.has(folded)) throw new Error(`${quoted} is given twice.`);
    seen.add(folded);
  }
}

function refuseExisting(dir: string, fileNames: string[]): void {
  const taken = fileNames.map((name) => join(dir, name)).find(exists);
  if (taken) throw new Error(`${taken} already exists and is never overwritten. Nothing was written.`);
}

/** A symbolic link that points nowhere exists too. */
function exists(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}

/** Writes all the files, or none of them. */
function writeAll(dir: string, issued: Issued[]): Issued[] {
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const created: string[] = [];
  try {
    for (const { path, contents, mode } of issued.flatMap(({ files }) => files)) {
      closeSync(openSync(path, 'wx', mode));
      created.push(path);
      writeFileSync(path, contents);
    }
  } catch (error) {
    for (const path of created) rmSync(path, { force: true });
    throw error;
  }
  return issued;
}
