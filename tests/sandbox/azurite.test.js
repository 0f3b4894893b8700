const { TableClient } = require('@azure/data-tables');
const { ContainerClient } = require('@azure/storage-blob');
const { QueueClient } = require('@azure/storage-queue');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { startAzurite } = require('../../dist/sandbox/azurite');
const { startStorageProxy } = require('../../dist/sandbox/storage-proxy');
const { until } = require('../support/wait');

test('the proxy passes on all three services, counts requests and plays outages', async () => {
  const azurite = await startAzurite();
  const proxy = await startStorageProxy(azurite.connectionString);
  try {
    const queue = new QueueClient(proxy.connectionString, 'jobs', { retryOptions: { maxTries: 1 } });
    await queue.create();
    await new ContainerClient(proxy.connectionString, 'files').create();
    const options = { allowInsecureConnection: true };
    await TableClient.fromConnectionString(proxy.connectionString, 'rows', options).createTable();
    expect(proxy.requests).toBe(3);

    proxy.faults.outage = 'reset';
    await expect(queue.sendMessage('a')).rejects.toMatchObject({ code: 'ECONNRESET' });
    proxy.faults.outage = 'hang';
    await expect(queue.sendMessage('b', { abortSignal: AbortSignal.timeout(100) })).rejects.toThrow(/abort/);
    proxy.faults.outage = false;
    await queue.sendMessage('c');
    const { peekedMessageItems } = await queue.peekMessages({ numberOfMessages: 5 });
    expect(peekedMessageItems.map((item) => item.messageText)).toEqual(['c']);
  } finally {
    await proxy.stop();
    await azurite.stop();
  }
});

test('Azurite ends with a killed parent, and what it had in a folder is there at the next start', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'azurite-'));
  const script = `require(process.argv[1]).startAzurite({ dir: process.argv[2] })
    .then(({ connectionString }) => console.log(connectionString))`;
  const parent = spawn(process.execPath, ['-e', script, require.resolve('../../dist/sandbox/azurite'), dir]);
  const connectionString = String((await once(parent.stdout, 'data'))[0]).trim();
  const queue = new QueueClient(connectionString, 'kept', { retryOptions: { maxTries: 1 } });
  await queue.create().finally(() => parent.kill('SIGKILL'));
  await until(() => queue.exists().then(() => false, Boolean));

  const again = await startAzurite({ dir });
  try {
    expect(await new QueueClient(again.connectionString, 'kept').exists()).toBe(true);
  } finally {
    await again.stop();
    rmSync(dir, { recursive: true });
  }
});
