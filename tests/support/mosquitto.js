const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { createServer } = require('node:net');
const { tmpdir, userInfo } = require('node:os');
const { delimiter, join } = require('node:path');
const { until } = require('./wait');

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/**
 * Runs Mosquitto on loopback with mutual TLS. A client's user name is its certificate's common name.
 * `tls` is `{ ca, cert, key }` in PEM; `acl` maps a user name to the filters that it may read and write.
 */
async function startMosquitto({ tls, acl, extraConfig = [] }) {
  const dir = mkdtempSync(join(tmpdir(), 'mosquitto-'));
  const file = (name, contents) => {
    writeFileSync(join(dir, name), `${contents}\n`, { mode: 0o600 });
    return join(dir, name);
  };
  const port = await freePort();
  const rules = Object.entries(acl).flatMap(([user, filters]) => [
    `user ${user}`,
    ...filters.map((filter) => `topic readwrite ${filter}`),
  ]);
  const config = [
    // Started as root, Mosquitto would change to a user that cannot read this folder.
    `user ${userInfo().username}`,
    'persistence true',
    `persistence_location ${dir}/`,
    `acl_file ${file('acl', rules.join('\n'))}`,
    'set_tcp_nodelay true',
    ...extraConfig,
    `listener ${port} 127.0.0.1`,
    `cafile ${file('ca.pem', tls.ca)}`,
    `certfile ${file('server.pem', tls.cert)}`,
    `keyfile ${file('server.key', tls.key)}`,
    'require_certificate true',
    'use_identity_as_username true',
  ];
  const configFile = file('mosquitto.conf', config.join('\n'));
  let child, closed;

  async function goOnline() {
    let log = '';
    let ended = false;
    const env = { PATH: [process.env.PATH, '/usr/sbin'].join(delimiter) };
    child = spawn('mosquitto', ['-c', configFile], { env, stdio: ['ignore', 'ignore', 'pipe'] });
    child.stderr.on('data', (text) => (log = (log + text).slice(-4000)));
    child.on('error', (error) => (log += `${error.message}. Install the package "mosquitto".`));
    closed = new Promise((resolve) => child.once('close', resolve)).then(() => (ended = true));
    await until(() => ended || / running$/m.test(log));
    if (ended) throw new Error(`Mosquitto did not start: ${log}`);
  }

  /** Mosquitto saves its sessions and their messages on the way down. */
  async function goOffline() {
    child.kill('SIGTERM');
    await closed;
  }

  async function restart() {
    await goOffline();
    await goOnline();
  }

  async function stop() {
    await goOffline();
    rmSync(dir, { recursive: true, force: true });
  }

  await goOnline().catch(async (error) => {
    await stop();
    throw error;
  });
  return { url: `mqtts://127.0.0.1:${port}`, port, goOffline, goOnline, restart, stop };
}

module.exports = { startMosquitto };
