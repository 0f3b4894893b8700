// A queue trigger that does nothing, so that Azurite alone sets its pace.
const { app } = require('@azure/functions');

app.storageQueue('dequeue', {
  queueName: 'bare',
  connection: 'AzureWebJobsStorage',
  handler: () => undefined,
});
