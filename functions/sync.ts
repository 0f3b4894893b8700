import { app } from '@azure/functions';
import { config, connector } from './instance';

app.timer('sync', {
  schedule: config.sync.schedule,
  handler: (_timer, context) => connector.logs.during(context, (log) => connector.maintain(log)),
});
