import { app } from '@azure/functions';
import { SECOND_MS } from '../shared/helpers/time';
import { config, connector } from './instance';

app.timer('sync', {
  schedule: config.sync.schedule,
  handler: (_timer, context) =>
    connector.logs.during(context, async (log) => {
      const untilMs = connector.clock.now() + config.sync.maxPassSeconds * SECOND_MS;
      await connector.maintain(log);
      await connector.commands.waitForDeadlines(untilMs);
    }),
});
