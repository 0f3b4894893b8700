const { execFile } = require('node:child_process');
const { createServer } = require('node:http');
const { join } = require('node:path');
const { buffer } = require('node:stream/consumers');
const { TableServiceClient } = require('@azure/data-tables');
const { BlobServiceClient } = require('@azure/storage-blob');
const { QueueServiceClient } = require('@azure/storage-queue');
const { startAzurite } = require('../../dist/sandbox/azurite');
const { FastClock } = require('../../dist/sandbox/clock');
const { listenOnLoopback } = require('../../dist/sandbox/loopback-server');
const { APP_DIR, startSandbox } = require('../../dist/sandbox/sandbox');
const { startStorageProxy } = require('../../dist/sandbox/storage-proxy');
const { describeProblems, readConfig } = require('../../dist/shared/features/config/load');
const { createConnector } = require('../../dist/shared/connector');
const { sleep, until } = require('./wait');

const CLI = join(APP_DIR, 'dist/cli/main.js');

/** Runs the real command. Resolves whatever its exit code. */
function cli(args, { input, env, cwd } = {}) {
  return new Promise((resolve) => {
    const options = { env: { ...process.env, ...env }, cwd, timeout: 55_000, maxBuffer: 2 ** 26 };
    const child = execFile(process.execPath, [CLI, ...args], options, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
    child.stdin.end(input);
  });
}

async function wipe(connectionString) {
  const tables = TableServiceClient.fromConnectionString(connectionString, { allowInsecureConnection: true });
  const queues = QueueServiceClient.fromConnectionString(connectionString);
  const blobs = BlobServiceClient.fromConnectionString(connectionString);
  for await (const { name } of tables.listTables()) await tables.deleteTable(name);
  for await (const { name } of queues.listQueues()) await queues.deleteQueue(name);
  for await (const { name } of blobs.listContainers()) await blobs.deleteContainer(name);
}

/** What tests add to a sandbox. */
const helpers = {
  /** A connector in this process, on the world's clock. TTS's webhooks go to the newest. */
  async instance({ webhooks = true, allowProblems = false } = {}) {
    const config = readConfig(structuredClone(this.config), this.env, this.dir);
    if (!allowProblems && config.problems.length > 0) throw new Error(describeProblems(config.problems));
    const write = (line) => this.logs.push(JSON.parse(line));
    const sink = { info: write, warn: write, error: write };
    const connector = this.own(createConnector({ config, env: this.env, clock: this.clock, sink }));
    const server = createServer(async (request, response) => {
      if (request.url === '/api/health') return void response.end('{"status":"ok"}');
      const proof = { secret: request.headers['x-webhook-secret'] ?? null };
      const answer = await connector.webhook.handle(
        { body: await buffer(request), proof },
        connector.logs.ambient,
      );
      response.writeHead(answer.status).end(JSON.stringify(answer.body));
    });
    connector.url = `http://127.0.0.1:${this.own(await listenOnLoopback(server)).port}/api/tts`;
    if (webhooks) this.setWebhooks(connector.url);
    return connector;
  },

  /** An instance that holds a listener's lease, as soon as it can get it. */
  async listener(index = 0) {
    const connector = await this.instance({ webhooks: false });
    void connector.listener(index).run(120_000);
    return connector;
  },

  /** Plays the queue trigger for `connector` until `done`. */
  drainUntil(connector, done) {
    return until(async () => {
      for (const message of await connector.jobs.queue.take(30)) {
        await connector.retrier.run(message.text, connector.logs.ambient);
        await message.remove();
      }
      return done();
    });
  },

  /** Adds a device to TTS, and has its first uplink delivered. That is confirmed, which uses up its receive window. */
  async provision(connector, application, device, settings) {
    this.tts.addDevice(application, device, settings);
    const before = this.hub.telemetry.length;
    const { status } = await this.tts.uplink(application, device, { confirmed: true });
    if (status !== 200) await this.drainUntil(connector, () => this.hub.telemetry.length > before);
  },

  /** Lives through `totalMs`, pausing after each step for the network to catch up. */
  async live(totalMs, { stepMs = 30_000, pauseMs = 60 } = {}) {
    for (let passedMs = 0; passedMs < totalMs; passedMs += stepMs) {
      this.clock.advance(Math.min(stepMs, totalMs - passedMs));
      await sleep(pauseMs);
    }
  },

  /** The bodies of the uplinks that the hub has. */
  readings(deviceId) {
    return this.hub.telemetry
      .filter((each) => each.deviceId === (deviceId ?? each.deviceId) && !each.properties.messageType)
      .map(({ body }) => JSON.parse(body));
  },

  /** The outcomes of commands that the hub has. */
  outcomes() {
    return this.hub.telemetry
      .filter(({ properties }) => properties.messageType === 'commandStatus')
      .map(({ body }) => JSON.parse(body).commandStatus);
  },

  async post(url, body, secret, headers = {}) {
    const response = await fetch(url, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        ...(secret && { 'X-Webhook-Secret': secret }),
        ...headers,
      },
      body: typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body),
    });
    const text = await response.text();
    return { status: response.status, body: text ? JSON.parse(text) : undefined };
  },

  cli(args, options = {}) {
    this.saveConfig();
    return cli(args, { ...options, env: { ...this.env, ...options.env } });
  },
};

/** A sandbox with Storage behind a proxy (`storage`), a clock that can jump (`clock`), in-process logs (`logs`) and the helpers above. */
async function startWorld(connectionString, options = {}) {
  const storage = await startStorageProxy(connectionString);
  const clock = new FastClock();
  const sandbox = await startSandbox({ clock, storage: storage.connectionString, ...options });
  return Object.assign(sandbox, helpers, { storage, clock, logs: [] });
}

/** Call once in a test file. Gives a function that makes a world with empty Storage. */
function useWorlds() {
  let azurite;
  const worlds = [];
  beforeAll(async () => {
    azurite = await startAzurite();
  });
  afterEach(async () => {
    for (const world of worlds.splice(0)) {
      world.storage.faults.outage = false;
      await world.stop();
      await world.storage.stop();
    }
    await wipe(azurite.connectionString);
  });
  afterAll(() => azurite.stop());
  return async (options) => {
    const world = await startWorld(azurite.connectionString, options);
    worlds.push(world);
    return world;
  };
}

module.exports = { CLI, cli, startWorld, useWorlds };
