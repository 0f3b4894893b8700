import { randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { DEFAULT_DAYS, DEFAULT_KEY_TYPE, type Role } from './defaults';
import { generateKey, type KeyType, signerOf } from './keys';
import { distinguishedName, type Subject } from './subject';

/** Both in PEM. `cert` is the certificate followed by its chain, up to but without the root. */
export interface Credential {
  cert: string;
  key: string;
}

export interface CertificateRequest {
  subject: Subject;
  keyType?: KeyType;
  days?: number;
  notBefore?: Date;
  /** Takes the place of `days`. A certificate is never valid for longer than its issuer. */
  notAfter?: Date;
}

const DAY_MS = 86_400_000;
/** A peer whose clock is a little behind still accepts a new certificate. */
const BACKDATE_MS = 3_600_000;

export function issueRoot(request: CertificateRequest): Promise<Credential> {
  return issue('root', request, undefined, authorityExtensions(undefined));
}

export function issueIntermediate(root: Credential, request: CertificateRequest): Promise<Credential> {
  return issue('intermediate', request, root, authorityExtensions(0));
}

export function issueDevice(issuer: Credential, request: CertificateRequest): Promise<Credential> {
  return issue('device', request, issuer, leafExtensions(x509.ExtendedKeyUsage.clientAuth));
}

export function issueServer(
  issuer: Credential,
  request: CertificateRequest & { hosts: string[] },
): Promise<Credential> {
  const names = request.hosts.map((value): x509.JsonGeneralName => ({
    type: isIP(value) ? 'ip' : 'dns',
    value,
  }));
  return issue('server', request, issuer, [
    ...leafExtensions(x509.ExtendedKeyUsage.serverAuth),
    new x509.SubjectAlternativeNameExtension(names),
  ]);
}

export function chainOf(pem: string): x509.X509Certificate[] {
  return x509.PemConverter.decode(pem).map((der) => new x509.X509Certificate(der));
}

function authorityExtensions(pathLength: number | undefined): x509.Extension[] {
  return [
    new x509.BasicConstraintsExtension(true, pathLength, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
  ];
}

function leafExtensions(usage: x509.ExtendedKeyUsage): x509.Extension[] {
  return [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([usage]),
  ];
}

async function issue(
  role: Role,
  request: CertificateRequest,
  issuer: Credential | undefined,
  extensions: x509.Extension[],
): Promise<Credential> {
  const subject = distinguishedName(request.subject);
  const key = await generateKey(request.keyType ?? DEFAULT_KEY_TYPE);
  const chain = issuer ? chainOf(issuer.cert) : [];
  const parent = chain[0];
  if (parent?.subject === subject.toString()) {
    throw new Error(
      `The subject "${parent.subject}" is the issuer's own, so the certificate would look self-signed.`,
    );
  }
  const wantedEndMs =
    request.notAfter?.getTime() ?? Date.now() + (request.days ?? DEFAULT_DAYS[role]) * DAY_MS;
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: serialNumber(),
    subject,
    issuer: parent?.subjectName ?? subject,
    notBefore: request.notBefore ?? new Date(Date.now() - BACKDATE_MS),
    notAfter: new Date(Math.min(wantedEndMs, parent?.notAfter.getTime() ?? Infinity)),
    publicKey: key.publicKey,
    ...(await signerOf(issuer?.key ?? key.pem)),
    extensions: [
      ...extensions,
      await x509.SubjectKeyIdentifierExtension.create(key.publicKey),
      ...(parent ? [await authorityKeyIdentifier(parent)] : []),
    ],
  });
  const sent = [certificate, ...chain.filter((link) => link.subject !== link.issuer)];
  return { cert: sent.map((link) => `${link.toString('pem').trimEnd()}\n`).join(''), key: key.pem };
}

/** Repeats the issuer's own identifier, which another tool may have derived in another way. */
async function authorityKeyIdentifier(parent: x509.X509Certificate): Promise<x509.Extension> {
  const keyId = parent.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId;
  return keyId
    ? new x509.AuthorityKeyIdentifierExtension(keyId)
    : x509.AuthorityKeyIdentifierExtension.create(parent.publicKey);
}

/** The fixed first byte keeps the number positive and free of leading zeros, as DER requires. */
function serialNumber(): string {
  return `40${randomBytes(16).toString('hex')}`;
}
