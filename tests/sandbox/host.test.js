const { QueueClient } = require('@azure/storage-queue');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { get } = require('node:http');
const { connect } = require('node:net');
const { join } = require('node:path');
const { json } = require('node:stream/consumers');
const { startAzurite } = require('../../dist/sandbox/azurite');
const { startHost } = require('../../dist/sandbox/host');
const { startHub } = require('../../dist/sandbox/hub');
const { loopbackTls } = require('../../dist/sandbox/tls');
const { sleep, until } = require('../support/wait');

const appDir = join(__dirname, 'fixture-app');
const YEARLY = '0 0 0 1 1 *';
let host;

const reports = (name) =>
  host.logs
    .filter((entry) => entry.function === name && entry.level === 'information')
    .map(({ message }) => JSON.parse(message));
const logged = (text) => host.logs.filter(({ message }) => message.includes(text));
const post = (path, body, headers) => fetch(host.url + path, { method: 'POST', body, headers });
/** On a connection of its own. */
const askPid = async () => json((await once(get(`${host.url}/api/pid`, { agent: false }), 'response'))[0]);

describe('HTTP', () => {
  beforeAll(
    async () =>
      (host = await startHost({
        appDir,
        functionKey: 'key',
        env: { QUEUE: 'jobs', AzureWebJobsStorage: undefined },
      })),
  );
  afterAll(() => host.stop());

  test('a function gets its request and gives its response, after the start hooks', async () => {
    const response = await post('/API/Echo/a%20b/7?q=1', 'päivää', { 'x-sent': 'yes' });
    expect([response.status, response.headers.get('x-seen')]).toEqual([201, 'yes']);
    expect(await response.json()).toEqual({ params: { name: 'a b', number: '7' }, q: '1', text: 'päivää' });
    expect(await (await post('/api/echo/literal')).text()).toBe('literal');
    expect(await askPid()).toEqual({ pid: host.pids().http, started: true, cwd: appDir });
  });

  test.each([
    ['/api/echo/a', {}, 404],
    ['/pid', {}, 404],
    ['/api/administration', {}, 404],
    ['/api/locked', {}, 401],
    ['/api/locked?code=wrong', {}, 401],
    ['/api/locked?code=key', {}, 200],
    ['/api/locked', { 'x-functions-key': 'key' }, 200],
    ['/api/broken', {}, 500],
  ])('GET %s with %j gets %i', async (path, headers, status) => {
    expect((await fetch(host.url + path, { headers })).status).toBe(status);
  });

  test('a body over the cap is refused before it has come', async () => {
    const socket = connect(new URL(host.url).port, '127.0.0.1');
    socket.write('POST /api/echo/a HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 110000000\r\n\r\n');
    expect(String((await once(socket, 'data'))[0])).toMatch(/^HTTP\/1.1 500/);
    socket.destroy();
    expect((await post('/api/echo/a', 'x'.repeat(2_000_000), { 'x-sent': '' })).status).toBe(201);
  });

  test('a function with a bad binding is named in the log', () => {
    expect(logged('is in error').map(({ message }) => message)).toEqual([
      expect.stringMatching(/'administration'.*built in routes/),
      expect.stringMatching(/'job'.*AzureWebJobsStorage is not set/),
    ]);
  });
});

describe('processes and triggers', () => {
  afterEach(() => host.stop());

  test('the address survives the death of any HTTP process, and a stop runs the terminate hooks', async () => {
    host = await startHost({ appDir, httpProcesses: 2 });
    const before = host.pids();
    expect([(await askPid()).pid, (await askPid()).pid]).toEqual([before.http, before['http-2']]);
    await host.kill('http-2');
    expect(host.pids()).toEqual({ http: before.http, 'http-2': expect.any(Number) });

    const killed = Promise.all([host.kill(), host.kill('http-2')]);
    await until(() => logged('SIGKILL').length === 3, { everyMs: 1 });
    expect(Object.values(before)).not.toContain((await askPid()).pid);
    await killed;
    expect((await host.usage()).http).toMatchObject({ pid: host.pids().http, heapUsed: expect.any(Number) });

    await host.stop();
    await until(() => logged('terminated').length === 2);
    await expect(askPid()).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  });

  test('a function that outlasts functionTimeout takes its worker down', async () => {
    host = await startHost({ appDir, hostJson: { functionTimeout: '00:00:00.300' } });
    const { http } = host.pids();
    await expect(fetch(`${host.url}/api/stuck`)).rejects.toThrow('fetch failed');
    await until(() => host.pids().http !== http);
    expect(logged('Timeout value')).toMatchObject([{ function: 'stuck' }]);
  });

  test('an occurrence that a long run misses comes right after it, and runs never overlap', async () => {
    host = await startHost({ appDir, env: { SCHEDULE: '* * * * * *', FIRST_RUN_MS: '1100' } });
    await until(() => reports('tick').length >= 4);
    await Promise.all([host.runTimer('tick'), host.runTimer('tick')]);
    const steps = reports('tick');
    expect([steps[0].isPastDue, steps[2].isPastDue]).toEqual([false, true]);
    expect(steps.map(({ step }) => step).join()).toMatch(/^(start,end,?){4,}(start)?$/);
  });

  test("a worker's usage can be read between two runs of its timer", async () => {
    host = await startHost({ appDir, timers: false, env: { SCHEDULE: YEARLY, FIRST_RUN_MS: '1500' } });
    const running = host.runTimer('tick');
    await until(() => reports('tick').length > 0);
    await host.usage();
    expect(reports('tick')).toHaveLength(1);
    await host.usage('tick');
    expect(reports('tick')).toHaveLength(2);
    await running;
  });

  test('isolated functions run in processes of their own', async () => {
    host = await startHost({ appDir, isolate: true, timers: false, env: { SCHEDULE: YEARLY } });
    expect(Object.keys(host.pids())).toEqual(['http', 'grid', 'tick']);
    expect(await host.runTimer('tick')).toEqual({});
    expect(host.logs.filter((entry) => entry.function === 'tick').map((entry) => entry.process)).toEqual([
      'tick',
      'tick',
    ]);
    await expect(host.runTimer('pid')).rejects.toThrow('no timer function pid');

    const route = '/runtime/webhooks/EventGrid?functionName=grid';
    const send = (body, headers) => post(`${route}&code=${host.functionKey}`, JSON.stringify(body), headers);
    const validation = await send([{ data: { validationCode: 'c' } }], {
      'aeg-event-type': 'SubscriptionValidation',
    });
    expect(await validation.json()).toEqual({ validationResponse: 'c' });
    expect((await post(route, '[]')).status).toBe(401);
    expect((await send([{ id: 'a' }, { id: 'b' }])).status).toBe(202);
    expect((await send({ id: 'bad' })).status).toBe(500);
    expect(reports('grid')).toEqual(['a', 'b'].map((id) => ({ id, pid: host.pids().grid })));
  });

  test('queue messages are deleted, poisoned, kept hidden while they run, and outlive a kill', async () => {
    const azurite = await startAzurite();
    try {
      const [queue, poison] = ['jobs', 'jobs-poison'].map(
        (name) => new QueueClient(azurite.connectionString, name),
      );
      const count = async (client) =>
        (await client.getProperties().catch(() => ({}))).approximateMessagesCount;
      const tries = (id) => reports('job').flatMap((job) => (job.id === id ? [job.dequeueCount] : []));
      const env = { QUEUE: 'jobs', AzureWebJobsStorage: azurite.connectionString };
      host = await startHost({ appDir, env, queueLeaseMs: 3000 });
      await queue.create();
      await queue.sendMessage('not base64');
      for (const job of [{ id: 'held', hold: true }, { id: 'good' }, { id: 'bad', fail: true }]) {
        await queue.sendMessage(btoa(JSON.stringify(job)));
      }
      await until(async () => (await count(poison)) === 2 && (await count(queue)) === 1);
      await sleep(3500);
      expect(['good', 'bad', 'held'].map(tries)).toEqual([[1], [1, 2, 3], [1]]);
      await host.kill('job');
      await until(async () => (await count(queue)) === 0);
      expect(tries('held')).toEqual([1, 2]);
    } finally {
      await azurite.stop();
    }
  });

  test('an Event Hubs checkpoint moves on after a throw, and a crash replays its batch', async () => {
    const hub = await startHub({ tls: await loopbackTls() });
    const send = (body) => {
      const content = {
        body: Buffer.from(JSON.stringify(body)),
        messageId: 'id',
        properties: { Kind: 'test' },
      };
      hub.log.addTelemetry({ deviceId: 'valve', ...content });
    };
    const batches = (count) => until(() => reports('events').length >= count && reports('events'));
    try {
      send({ fail: true });
      host = await startHost({ appDir, env: { EVENTS: hub.eventHubsConnectionString } });
      const [first, second] = await batches(2);
      expect(first).toMatchObject({
        bodies: [{ fail: true }],
        retryCount: 0,
        partitionContext: { eventHubName: hub.name, consumerGroup: '$Default' },
        propertiesArray: [{ kind: 'test' }],
        sequenceNumberArray: [0],
        systemPropertiesArray: [
          {
            'iothub-connection-device-id': 'valve',
            'iothub-enqueuedtime': first.enqueuedTimeUtcArray[0],
            'message-id': 'id',
          },
        ],
      });
      expect(second.retryCount).toBe(1);

      send({ holdIn: host.pids().http });
      await batches(3);
      await host.kill('events');
      await batches(4);
      hub.dropConnections();
      send({ last: true });
      expect((await batches(5)).map((batch) => batch.sequenceNumberArray)).toEqual([[0], [0], [1], [1], [2]]);
    } finally {
      await hub.stop();
    }
  });
});

test('an app that cannot load is refused with the cause', async () => {
  await expect(startHost({ appDir, main: 'host.json' })).rejects.toThrow('registers no function');
  await expect(startHost({ appDir, main: 'missing.js' })).rejects.toThrow('missing.js does not exist');
});

test('workers end with a killed host', async () => {
  const script = `require(process.argv[1]).startHost({ appDir: process.argv[2] }).then(({ url }) => console.log(url))`;
  const parent = spawn(process.execPath, ['-e', script, require.resolve('../../dist/sandbox/host'), appDir]);
  const socket = connect(new URL(String((await once(parent.stdout, 'data'))[0])).port, '127.0.0.1');
  socket.write('GET /api/pid HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n');
  await once(socket, 'data');
  parent.kill('SIGKILL');
  // The worker alone holds this connection, and would keep it for two minutes.
  expect(await once(socket, 'close')).toEqual([false]);
});
