const { spawnSync } = require('node:child_process');
const { X509Certificate } = require('node:crypto');
const fs = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { createSecureContext } = require('node:tls');
const { createAuthority, createDevices } = require('../../dist/cli/certs/folder');
const { issueRoot } = require('../../dist/cli/certs/issue');
const { loopbackTls } = require('../../dist/sandbox/tls');

const MAIN = require.resolve('../../dist/cli/main');
let dir;

beforeEach(() => (dir = fs.mkdtempSync(join(tmpdir(), 'certs-'))));
afterEach(() => fs.rmSync(dir, { recursive: true }));

const run = (command, args) => spawnSync(command, args, { cwd: dir, encoding: 'utf8', timeout: 50_000 });
const certs = (...args) => run(process.execPath, [MAIN, 'certs', ...args, '--dir', dir]);
const openssl = (line, ...args) => run('openssl', [...line.split(' '), ...args]);
const read = (name) => fs.readFileSync(join(dir, name));
const certificate = (name) => new X509Certificate(read(`${name}.pem`));
const files = () => fs.readdirSync(dir).sort();
const devices = (...names) => createDevices(names, { dir, subject: {} });
const verify = (name) =>
  openssl(`verify -x509_strict -purpose sslclient -CAfile root.pem -untrusted ${name}.pem ${name}.pem`)
    .stdout;

test('root, intermediate and devices make a strict chain in which nothing outlives its issuer', () => {
  expect(certs('root', 'Farm root', '--days', '30', '--key-type', 'rsa-2048').status).toBe(0);
  expect(certs('intermediate', '--key-type', 'ec-p384').status).toBe(0);
  const { stdout } = certs('device', 'pump-1', 'pump-2');

  expect(stdout).toContain(`Upload ${join(dir, 'intermediate.pem')}`);
  expect(stdout).toContain('when its issuer expires');
  expect([verify('pump-1'), verify('pump-2')]).toEqual(['pump-1.pem: OK\n', 'pump-2.pem: OK\n']);
  expect(certificate('root').subject).toBe('CN=Farm root');
  expect(certificate('root').publicKey.asymmetricKeyType).toBe('rsa');
  expect(certificate('pump-1')).toMatchObject({
    subject: 'CN=pump-1',
    ca: false,
    validTo: certificate('root').validTo,
  });
  expect(openssl('x509 -noout -text -in intermediate.pem').stdout).toMatch(
    /Basic Constraints: critical\s+CA:TRUE, pathlen:0[^]*Key Usage: critical\s+Certificate Sign/,
  );
  const keys = files().filter((name) => name.endsWith('.key'));
  expect(keys.map((name) => fs.statSync(join(dir, name)).mode & 0o777)).toEqual([0o600, 0o600, 0o600, 0o600]);
});

test.each(['ec-p256', 'rsa-2048'])('one call makes the CAs, a subject and a PFX with a %s key', (keyType) => {
  const passphrase = 'pâté 1';
  const subject = [
    '--organization',
    '#Müller, Söhne + Co',
    '--unit',
    'OU',
    '--locality',
    'L',
    '--state',
    'ST',
  ];
  const flags = ['--country', 'de', '--days', '10', '--key-type', keyType, '--pfx-password', passphrase];
  expect(certs('device', 'pump', ...subject, ...flags)).toMatchObject({ status: 0, stderr: '' });

  expect(verify('pump')).toBe('pump.pem: OK\n');
  expect({ ...certificate('pump').toLegacyObject().subject }).toEqual({
    C: 'DE',
    ST: 'ST',
    L: 'L',
    O: '#Müller, Söhne + Co',
    OU: 'OU',
    CN: 'pump',
  });
  const daysLeft = (name) => Math.round((Date.parse(certificate(name).validTo) - Date.now()) / 86_400_000);
  expect(['root', 'intermediate', 'pump'].map(daysLeft)).toEqual([7300, 3650, 10]);
  const opened = openssl('pkcs12 -nodes -in pump.pfx -passin', `pass:${passphrase}`).stdout;
  expect(opened).toContain(read('pump.key').toString());
  expect(opened).toContain(read('intermediate.pem').toString());
  expect(() => createSecureContext({ pfx: read('pump.pfx'), passphrase })).not.toThrow();
  expect(() => createSecureContext({ pfx: read('pump.pfx'), passphrase: 'other' })).toThrow(/mac verify/);
  expect(fs.statSync(join(dir, 'pump.pfx')).mode & 0o777).toBe(0o600);
});

test.each([
  [['--days', '1.5'], /whole number/],
  [['--country', 'Holland'], /two capital letters/],
  [['--pfx-password', ''], /needs a password/],
])('%j is refused', (flags, message) => {
  expect(certs('device', 'pump', ...flags)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(message),
  });
  expect(files()).toEqual([]);
});

test.each(['../pump', 'a/b', 'a\\b', '..', '', 'root', 'Intermediate', 'NUL', 'GOOD', 'x'.repeat(65)])(
  'the name %j is refused, and nothing is written',
  async (name) => {
    await expect(devices('good', name)).rejects.toThrow(JSON.stringify(name));
    expect(files()).toEqual([]);
  },
);

test('nothing is written if anything would be overwritten', async () => {
  fs.writeFileSync(join(dir, 'b.key'), 'mine');
  fs.symlinkSync(join(dir, 'nowhere'), join(dir, 'root.key'));

  await expect(devices('a', 'b')).rejects.toThrow(/b\.key already exists/);
  await expect(createAuthority('root', undefined, { dir, subject: {} })).rejects.toThrow(
    /root\.key already exists/,
  );
  expect(files()).toEqual(['b.key', 'root.key']);
  expect(read('b.key').toString()).toBe('mine');
});

test('a root from OpenSSL issues, and may go offline once there is an intermediate', async () => {
  openssl(
    'req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /O=Own/CN=Own -keyout root.key -out root.pem' +
      ' -addext keyUsage=critical,keyCertSign',
  );
  await devices('a');
  fs.rmSync(join(dir, 'root.key'));
  await devices('b');

  expect(verify('b')).toBe('b.pem: OK\n');
});

test('a CA that cannot issue is named', async () => {
  const subject = { commonName: 'Old' };
  const expired = await issueRoot({ subject, notBefore: new Date(1e12), notAfter: new Date(1.1e12) });
  const other = await issueRoot({ subject });

  fs.writeFileSync(join(dir, 'root.pem'), expired.cert);
  await expect(devices('a')).rejects.toThrow(/root\.key is missing/);
  fs.writeFileSync(join(dir, 'root.key'), other.key);
  await expect(devices('a')).rejects.toThrow(/root\.key does not match/);
  fs.writeFileSync(join(dir, 'root.key'), expired.key);
  await expect(devices('a')).rejects.toThrow(/root\.pem expired/);
  expect(files()).toEqual(['root.key', 'root.pem']);
});

test("the sandbox's server certificate is made once, even when asked for twice at a time", async () => {
  const [first, second] = await Promise.all([loopbackTls(dir), loopbackTls(dir)]);

  expect([second, await loopbackTls(dir)]).toEqual([first, first]);
  fs.writeFileSync(join(dir, 'server.pem'), first.cert);
  const check =
    'verify -x509_strict -purpose sslserver -verify_ip 127.0.0.1 -verify_hostname localhost -CAfile';
  expect(openssl(check, first.caFile, 'server.pem').stdout).toBe('server.pem: OK\n');
});
