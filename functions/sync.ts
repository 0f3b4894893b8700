import { app } from '@azure/functions';
import { runUpkeep } from '../shared/upkeep';
import { config, connector } from './instance';

app.timer('sync', {
  schedule: config.sync.schedule,
  handler: (_timer, context) => connector.logs.during(context, (log) => runUpkeep(connector, log)),
});
