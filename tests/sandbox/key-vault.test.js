const { ClientSecretCredential } = require('@azure/identity');
const { SecretClient } = require('@azure/keyvault-secrets');
const { subscribe, unsubscribe } = require('node:diagnostics_channel');
const { startKeyVault } = require('../../dist/sandbox/key-vault');
const { loopbackTls } = require('../../dist/sandbox/tls');

let vault;

const credentialOf = (secret = vault.env.AZURE_CLIENT_SECRET) =>
  new ClientSecretCredential(vault.env.AZURE_TENANT_ID, vault.env.AZURE_CLIENT_ID, secret, {
    authorityHost: vault.env.AZURE_AUTHORITY_HOST,
    disableInstanceDiscovery: true,
  });
const clientOf = (credential = credentialOf()) =>
  new SecretClient(vault.env.KEY_VAULT_URL, credential, {
    disableChallengeResourceVerification: true,
    retryOptions: { maxRetries: 0 },
  });

beforeAll(() => {
  // With either of these, MSAL goes to a regional host of Microsoft's instead of the authority.
  for (const name of ['AZURE_REGIONAL_AUTHORITY_NAME', 'MSAL_FORCE_REGION']) delete process.env[name];
});
beforeEach(async () => {
  vault = await startKeyVault({ tls: await loopbackTls() });
  vault.set('api-key', 'first');
});
afterEach(() => vault.stop());

test('the SDK gets and sets secrets, and calls only the vault and its authority', async () => {
  const hosts = new Set();
  const record = ({ request }) => hosts.add(`https://${request.getHeader('host')}`);
  subscribe('http.client.request.start', record);
  const client = clientOf();
  const first = await client
    .getSecret('API-KEY')
    .finally(() => unsubscribe('http.client.request.start', record));
  expect([...hosts]).toEqual([vault.url, vault.env.AZURE_AUTHORITY_HOST]);
  expect([first.value, vault.requests]).toEqual(['first', 2]);

  await clientOf().setSecret('api-key', 'second');
  expect(vault.get('api-key')).toBe('second');
  expect((await client.getSecret('api-key')).value).toBe('second');
  expect((await client.getSecret('api-key', { version: first.properties.version })).value).toBe('first');
  await expect(client.getSecret('other')).rejects.toMatchObject({ statusCode: 404, code: 'SecretNotFound' });
  await expect(client.setSecret('under_score', 'x')).rejects.toMatchObject({ statusCode: 400 });
});

test("a wrong client secret, a made-up token and another service's token are refused", async () => {
  await expect(clientOf(credentialOf('wrong')).getSecret('api-key')).rejects.toThrow('AADSTS7000215');
  const forStorage = await credentialOf().getToken('https://storage.azure.com/.default');
  for (const token of [forStorage, { ...forStorage, token: 'made-up' }]) {
    const client = clientOf({ getToken: async () => token });
    await expect(client.getSecret('api-key')).rejects.toMatchObject({ statusCode: 401 });
  }
});

test.each([
  [{ forbidden: true }, { statusCode: 403 }],
  [{ outage: 'error' }, { statusCode: 503 }],
  [{ outage: 'reset' }, { code: 'ECONNRESET' }],
])('the fault %j gives %j', async (fault, error) => {
  Object.assign(vault.faults, fault);
  await expect(clientOf().getSecret('api-key')).rejects.toMatchObject(error);
});
