// The guide's two ways, from init to an uplink and a command. The sandbox stands in for what Azure would make,
// and the hooks of azure.yaml run in the shells, and with the variables, that azd would give them.
const { execFile, execFileSync } = require('node:child_process');
const { mkdirSync, readFileSync, writeFileSync } = require('node:fs');
const https = require('node:https');
const { createServer } = require('node:net');
const { delimiter, join } = require('node:path');
const { ClientSecretCredential } = require('@azure/identity');
const { parse } = require('yaml');
const { listenOnLoopback } = require('../../dist/sandbox/loopback-server');
const { APP_DIR } = require('../../dist/sandbox/sandbox');
const { outputsOf, printed } = require('../support/outputs');
const { sleep, until } = require('../support/wait');
const { useWorlds } = require('../support/world');

jest.setTimeout(180_000);
const newWorld = useWorlds();
const SHELLS = {
  sh: (line) => ['sh', ['-ec', line]],
  pwsh: (line) => ['pwsh', ['-NoProfile', '-NonInteractive', '-Command', `${line}; exit $LASTEXITCODE`]],
};
const QUIET_PWSH = {
  POWERSHELL_TELEMETRY_OPTOUT: '1',
  POWERSHELL_UPDATECHECK: 'Off',
  DOTNET_SYSTEM_GLOBALIZATION_INVARIANT: '1',
};

const freePort = () =>
  new Promise((resolve) => {
    const server = createServer().listen(0, '127.0.0.1', () => {
      const { port } = server.address();
      server.close(() => resolve(port));
    });
  });

/** The only login that the operator has: a stand-in for `tool`, which hands out a token of the simulated Entra. */
async function logIn({ env }, bin, tool) {
  const options = { authorityHost: env.AZURE_AUTHORITY_HOST, disableInstanceDiscovery: true };
  const credential = new ClientSecretCredential(
    env.AZURE_TENANT_ID,
    env.AZURE_CLIENT_ID,
    env.AZURE_CLIENT_SECRET,
    options,
  );
  const { token, expiresOnTimestamp } = await credential.getToken('https://vault.azure.net/.default');
  const answer = JSON.stringify({ token, accessToken: token, expiresOn: new Date(expiresOnTimestamp) });
  for (const name of ['az', 'azd'])
    writeFileSync(join(bin, name), `#!/bin/sh\n${name === tool ? `echo '${answer}'` : 'exit 1'}\n`, {
      mode: 0o755,
    });
}

async function operatorWith(tool, shell, flags = '') {
  const world = await newWorld();
  const { apiKey } = world.tts.addApplication('farm', { formatter: 'json' });
  world.tts.addDevice('farm', 'valve');
  world.vault.set('iot-hub-connection', world.hub.connectionString());
  world.vault.set('iot-hub-events', world.env.IOT_HUB_EVENTS);
  world.vault.set('dps-service-connection', world.dps.serviceConnectionString);
  const bin = join(world.dir, 'bin');
  mkdirSync(bin);
  writeFileSync(
    join(bin, 'ttn-azure'),
    `#!/bin/sh\nexec "${process.execPath}" "${APP_DIR}/dist/cli/main.js" "$@"\n`,
    { mode: 0o755 },
  );
  await logIn(world, bin, tool);
  // A storage account's name leads to Azure, so Azurite's address is the one thing that is set by hand.
  const { AzureWebJobsStorage } = world.env;
  const own = {
    ...process.env,
    ...QUIET_PWSH,
    AzureWebJobsStorage,
    PATH: bin + delimiter + process.env.PATH,
  };
  const dir = join(world.dir, 'my connector');
  const run = (line, env, cwd = dir) =>
    new Promise((resolve) => {
      const done = (error, stdout, stderr) =>
        resolve({ code: error ? error.code : 0, said: stdout + stderr });
      execFile(...SHELLS[shell](line), { cwd, env: { ...own, ...env }, timeout: 100_000 }, done).stdin.end();
    });
  const init = `ttn-azure init 'my connector' --tts-url ${world.tts.url} --application farm ${flags}`;
  expect(await run(init, {}, world.dir)).toMatchObject({ code: 0, said: expect.stringContaining('azd up') });
  // The simulated vault and hub are not behind Azure's names and ports.
  const config = join(dir, 'connector.json');
  const document = {
    ...JSON.parse(readFileSync(config)),
    keyVault: world.config.keyVault,
    sync: { schedule: '*/3 * * * * *' },
  };
  document.commands.minPollSeconds = 1;
  document.applications.farm.dps.amqpPort = world.hub.amqpPort;
  writeFileSync(config, JSON.stringify(document));
  const port = await freePort();
  // Stands in for Azure Resource Manager.
  const managed = [];
  const manager = https.createServer(world.tls, ({ method, url, headers }, response) => {
    managed.push(`${method} ${url.split('?')[0]} ${/^Bearer \S/.test(headers.authorization)}`);
    response.end('{}');
  });
  const outputs = outputsOf({
    functionAppResourceUrl: `https://127.0.0.1:${world.own(await listenOnLoopback(manager)).port}/sites/farm`,
    appPlan: flags.includes('serverless') ? 'flex' : 'basic',
    functionAppUrl: `http://127.0.0.1:${port}`,
    keyVaultUrl: world.env.KEY_VAULT_URL,
    tenantId: world.env.AZURE_TENANT_ID,
    idScope: world.dps.idScope,
    dpsHost: world.dps.host,
    hubDeliveryCount: '10',
    hubLifetime: 'PT1H',
  });
  const publish = () => world.startHost({ appDir: dir, port, env: { CONNECTOR_CONFIG: undefined } });
  return { world, dir, run, outputs, publish, managed, pasted: { TTN_AZURE_SECRET_FARM_API_KEY: apiKey } };
}

async function expectUplinkAndCommand({ world, run }) {
  await world.tts.uplink('farm', 'valve', { decoded: { level: 42 } });
  expect(await run('ttn-azure tail --since 15m --count 1')).toMatchObject({
    code: 0,
    said: expect.stringMatching(/valve .*"level":42/),
  });
  expect(await run('ttn-azure send valve 01 --hex --port 1')).toEqual({
    code: 0,
    said: expect.stringContaining('Handed to the hub'),
  });
  await until(
    async () => {
      await world.tts.uplink('farm', 'valve');
      await sleep(500);
      return world.tts.pushes.length > 0;
    },
    { timeoutMs: 90_000 },
  );
  expect(world.tts.pushes.map(({ downlink }) => downlink.frm_payload)).toEqual(['AQ==']);
}

test.each([
  ['posix', 'sh'],
  ['windows', 'pwsh'],
])("azd's %s hooks lead to an uplink and a command", async (system, shell) => {
  const operator = await operatorWith('azd', shell);
  const { dir, run, outputs, publish, pasted } = operator;
  const project = parse(readFileSync(join(dir, 'azure.yaml'), 'utf8'));
  expect(project.workflows.up).toEqual([{ azd: 'provision --no-state' }, { azd: 'deploy --all' }]);
  async function hook(name) {
    let last;
    for (const step of project.hooks[name]) {
      // After npx, no ttn-azure is on the path.
      expect(step[system]).toMatchObject({
        shell,
        run: expect.stringMatching(/^node \.ttn-azure\/cli\.js /),
      });
      last = await run(step[system].run, { ...outputs, ...pasted });
      if (last.code !== 0) break;
    }
    return last;
  }

  expect(await hook('predeploy')).toMatchObject({
    code: 0,
    said: expect.stringContaining('not deployed yet'),
  });
  expect(await hook('postprovision')).toMatchObject({ code: 0, said: expect.stringContaining('30 minutes') });
  expect(await hook('predeploy')).toMatchObject({ code: 0 });
  // The app answers only some time after it was published.
  const [{ code, said }] = await Promise.all([hook('postdeploy'), sleep(4000).then(publish)]);
  expect(said.match(/^FAILED.*/gm)).toBeNull();
  expect({ code, said }).toEqual({
    code: 0,
    said: expect.stringContaining('no size is much cheaper for 1 device'),
  });
  expect(said).toMatch(/^ok +timers: they are running/m);
  expect(said.match(/^(warning|unchecked|skipped) +[^:]+/gm)).toEqual(['unchecked  alert mail']);
  await expectUplinkAndCommand(operator);

  writeFileSync(join(dir, 'reader.key'), '');
  expect(await hook('predeploy')).toMatchObject({ code: 0 });
  writeFileSync(join(dir, '.funcignore'), '!reader.key\n', { flag: 'a' });
  expect(await hook('predeploy')).toMatchObject({
    code: 1,
    said: expect.stringContaining('reader.key would be published'),
  });
});

test.each(['sh', 'pwsh'])('the way with az and Core Tools, in %s, needs no value copied', async (shell) => {
  const operator = await operatorWith('az', shell, '--size serverless');
  const { world, run, outputs, publish, managed, pasted } = operator;
  writeFileSync(join(world.dir, 'printed.json'), printed(outputs));
  expect(await run('cat ../printed.json | ttn-azure link -')).toMatchObject({ code: 0 });
  expect((await run('echo $(ttn-azure link --app-name)')).said).toBe('farm-b1\n');
  await publish();
  expect(await run('ttn-azure setup --wait 10m', pasted)).toMatchObject({ code: 0 });
  expect(managed).toEqual(['POST /sites/farm/host/default/sync true']);
  expect(await run('ttn-azure doctor --wait 15m')).toMatchObject({ code: 0 });
  await expectUplinkAndCommand(operator);
});

test('the workflow passes actionlint, and finds its ids in what link writes', async () => {
  const { dir, run, outputs } = await operatorWith('azd', 'sh');
  const file = join(dir, '.github/workflows/publish.yml');
  execFileSync('actionlint', [file]);
  const text = readFileSync(file, 'utf8');
  const script = parse(text).jobs.publish.steps.find(({ id }) => id === 'deployment').run;
  const GITHUB_OUTPUT = join(dir, '..', 'step-outputs');
  await run('ttn-azure link', outputs);
  expect(await run(script, { GITHUB_OUTPUT })).toMatchObject({
    code: 1,
    said: expect.stringContaining('Set githubRepository'),
  });

  const withPublisher = { ...outputs, publisherClientId: 'publisher' };
  await run('ttn-azure link', withPublisher);
  await run(script, { GITHUB_OUTPUT });
  const used = [...text.matchAll(/steps\.deployment\.outputs\.(\w+)/g)].map(
    ([, name]) => `${name}=${withPublisher[name]}`,
  );
  expect(readFileSync(GITHUB_OUTPUT, 'utf8').trim().split('\n').sort()).toEqual(used.sort());
});
