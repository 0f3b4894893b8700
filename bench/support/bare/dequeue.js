// A queue trigger that does nothing, so that Azurite alone sets its pace.
const { app } = require('@azure/functions');

let taken = 0;

app.storageQueue('dequeue', {
  queueName: 'bare',
  connection: 'AzureWebJobsStorage',
  handler(_message, context) {
    context.log(`${++taken} taken`);
  },
});
