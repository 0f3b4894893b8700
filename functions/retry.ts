import { app } from '@azure/functions';
import { QUEUES, STORAGE_CONNECTION } from '../shared/systems/storage/names';
import { AS_IT_CAME, connector } from './instance';

app.storageQueue('retry', {
  ...AS_IT_CAME,
  queueName: QUEUES.retry,
  connection: STORAGE_CONNECTION,
  handler: (job, context) => connector.logs.during(context, (log) => connector.retrier.run(job, log)),
});
