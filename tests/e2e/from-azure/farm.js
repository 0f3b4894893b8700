const { TableClient, TableServiceClient } = require('@azure/data-tables');
const { BlobServiceClient } = require('@azure/storage-blob');
const { QueueServiceClient } = require('@azure/storage-queue');
const { handOver, newEventsOf } = require('../../support/hub-events');

const APP_KEY = '5A1E7C0FFEE04B1D9A3C66D2E8F7B419';
const NWK_KEY = 'C3D94E17AB5F40628E1B7D90F6A2C58E';
const DEV_EUI = '02AB00000000A001';
const JOIN_EUI = '02AB00000000B001';

const lorawan = (more) => ({
  devEui: DEV_EUI,
  joinEui: JOIN_EUI,
  lorawanVersion: '1.0.3',
  regionalParametersVersion: '1.0.3-a',
  frequencyPlanId: 'EU_863_870_TTN',
  appKey: APP_KEY,
  ...more,
});

/** Every row, visible queue message and blob, as one text. */
async function allOfStorage(connectionString) {
  const found = [];
  const options = { allowInsecureConnection: true };
  for await (const { name } of TableServiceClient.fromConnectionString(
    connectionString,
    options,
  ).listTables()) {
    for await (const row of TableClient.fromConnectionString(connectionString, name, options).listEntities())
      found.push(JSON.stringify(row));
  }
  const queues = QueueServiceClient.fromConnectionString(connectionString);
  for await (const { name } of queues.listQueues()) {
    const { peekedMessageItems } = await queues.getQueueClient(name).peekMessages({ numberOfMessages: 32 });
    found.push(...peekedMessageItems.map(({ messageText }) => atob(messageText)));
  }
  const blobs = BlobServiceClient.fromConnectionString(connectionString);
  for await (const container of blobs.listContainers()) {
    const client = blobs.getContainerClient(container.name);
    for await (const { name } of client.listBlobsFlat())
      found.push(String(await client.getBlobClient(name).downloadToBuffer()));
  }
  return found.join('\n');
}

/** Each farm is an application that takes tagged devices, and ways to play the triggers by hand. */
function farmsIn(newWorld) {
  return async (settings = {}, prepare = () => undefined) => {
    const world = await newWorld({ tts: { separateRegistry: true } });
    const { hub, tts } = world;
    world.config.hubEvents = {};
    world.config.tuning = { maxRetryDelaySeconds: 1 };
    world.config.commands = { mode: 'off' };
    world.addApplication('farm', { destination: 'hub', devicesFromAzure: { enabled: true }, ...settings });
    prepare(world);
    const connector = await world.instance({ allowProblems: true });
    const newEvents = newEventsOf(hub);
    const deliver = async (events = newEvents(), to = connector) => {
      await handOver(events, to);
      return events;
    };
    /** Until no event is new and no job is left. */
    const settle = (to = connector) =>
      world.drainUntil(
        to,
        async () => (await deliver(newEvents(), to)).length === 0 && (await to.jobs.queue.length()) === 0,
      );
    const status = (id = 'valve') => hub.twin(id).tags.lorawanStatus;
    /** Makes the hub device if need be. Its events wait. */
    const write = (id, tag) => {
      hub.devices.add(id);
      hub.updateTags(id, { lorawan: tag });
    };
    const tag = async (id = 'valve', value = lorawan()) => {
      write(id, value);
      await settle();
      return status(id);
    };
    const until = async (state, id) => {
      await deliver();
      await world.drainUntil(connector, () => status(id)?.state === state);
      return status(id);
    };
    /** The writes and deletions that have reached TTS, by route. */
    const writes = [];
    const hooks = {};
    tts.faults.beforeCall = (name) => {
      if (/^(createDevice|deleteDevice|.s(Set|Delete))$/.test(name)) writes.push(name);
      return hooks.before?.(name);
    };
    const records = (id = 'valve', application = 'farm') => tts.records(application, id);
    return {
      world,
      hub,
      tts,
      connector,
      newEvents,
      deliver,
      settle,
      status,
      write,
      tag,
      until,
      writes,
      hooks,
      records,
    };
  };
}

module.exports = { APP_KEY, DEV_EUI, JOIN_EUI, NWK_KEY, allOfStorage, farmsIn, lorawan };
