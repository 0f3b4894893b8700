// A bare write to a Storage queue.
const { app } = require('@azure/functions');
const { QueueClient } = require('@azure/storage-queue');

const queue = new QueueClient(process.env.AzureWebJobsStorage, 'bare');
const created = queue.createIfNotExists();

app.http('enqueue', {
  route: 'tts',
  methods: ['POST'],
  authLevel: 'anonymous',
  async handler(request) {
    await created;
    await queue.sendMessage(Buffer.from(await request.arrayBuffer()).toString('base64'));
    return { status: 202 };
  },
});
