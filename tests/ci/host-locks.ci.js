// What was measured on the real Functions host: locks, stops, schedules and the data of triggers.
const { join } = require('node:path');
const { startAzurite } = require('../../dist/sandbox/azurite');
const { startHost } = require('../../dist/sandbox/host');
const { textFor } = require('../../dist/sandbox/host/trigger-data');
const { sleep, until } = require('../support/wait');

const appDir = join(__dirname, '../sandbox/fixture-app');
const hosts = [];
const start = async (settings) => hosts[hosts.push(await startHost({ appDir, ...settings })) - 1];
const logged = (host, text) => host.logs.filter(({ message }) => message.includes(text));

afterEach(() => Promise.all(hosts.splice(0).map((host) => host.stop())));

test("only the lock's holder runs a timer, a drain waits for its run, and that frees the lock", async () => {
  const azurite = await startAzurite();
  try {
    const env = {
      SCHEDULE: '* * * * * *',
      FIRST_RUN_MS: '2500',
      AzureWebJobsStorage: azurite.connectionString,
    };
    const holder = await start({ env });
    await until(() => logged(holder, '"start"').length > 0);
    const standby = await start({ env });
    await holder.drain();
    expect([logged(holder, '"end"').length > 0, (await fetch(`${holder.url}/api/pid`)).status]).toEqual([
      true,
      503,
    ]);
    const next = await start({ env });
    await until(() => logged(next, '"start"').length > 0);
    // It asks again only after a minute.
    expect(logged(standby, '"start"')).toEqual([]);
  } finally {
    await Promise.all(hosts.splice(0).map((host) => host.stop()));
    await azurite.stop();
  }
});

test('a polite stop lets a running invocation end before the terminate hooks', async () => {
  const host = await start({ env: { SCHEDULE: '0 0 0 1 1 *', FIRST_RUN_MS: '1500' } });
  await until(() => logged(host, '"start"').length > 0);
  expect((await host.restart()).cause).toBe('exit code 0');
  await sleep(50);
  expect(host.logs.map(({ message }) => message).join()).toMatch(/"end".*terminated/);
});

test('a terminate hook gets 5 s', async () => {
  const host = await start({ env: { TERMINATE_MS: '7000' } });
  expect((await host.restart()).cause).toBe('SIGKILL');
});

test('a body over FUNCTIONS_REQUEST_BODY_SIZE_LIMIT is answered 500', async () => {
  const host = await start({ env: { FUNCTIONS_REQUEST_BODY_SIZE_LIMIT: '100' } });
  const post = async (length) =>
    (await fetch(`${host.url}/api/echo/a`, { method: 'POST', body: 'x'.repeat(length) })).status;
  expect([(await post(100)) < 300, await post(101)]).toEqual([true, 500]);
});

test('a polling interval of 5 s stops the host from starting', async () => {
  const hostJson = { singleton: { listenerLockRecoveryPollingInterval: '00:00:05' } };
  await expect(start({ hostJson })).rejects.toThrow('singleton lock');
});

test('a refused schedule disables its function, and the host runs on', async () => {
  const host = await start({ env: { SCHEDULE: '0 0 3 * * 7' } });
  expect([
    logged(host, "'tick' function is in error").length,
    (await fetch(`${host.url}/api/pid`)).status,
  ]).toEqual([1, 200]);
});

test.each(['@Microsoft.KeyVault(VaultName=v;SecretName=s)', 'Endpoint=sb://127.0.0.1/;SharedAccessKey=a2V5'])(
  "%s as a trigger's connection puts the whole host in error",
  async (EVENTS) => {
    const host = await start({ env: { EVENTS } });
    expect((await fetch(`${host.url}/api/pid`)).status).toBe(503);
  },
);

test('JSON is rewritten unless the binding has a dataType', () => {
  const text = '{"at": "2026-05-01T05:06:07.100+02:00"}';
  expect([textFor({}, text), textFor({ dataType: 'string' }, text)]).toEqual([
    '{"at":"2026-05-01T03:06:07.1+00:00"}',
    text,
  ]);
});
