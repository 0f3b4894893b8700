import { app } from '@azure/functions';
import { needsListeners } from '../shared/features/listen/share';
import { MINUTE_MS } from '../shared/helpers/time';
import { config, connector } from './instance';

/** Under the shortest function timeout of any plan. The next invocation is overdue by then, and follows at once. */
const INVOCATION_MS = 4 * MINUTE_MS;

for (let index = 0; needsListeners(config) && index < config.listeners; index++) {
  app.timer(`listen-${index}`, {
    schedule: '*/5 * * * * *',
    runOnStartup: true,
    useMonitor: false,
    handler: (_timer, context) =>
      connector.logs.during(context, () => connector.listener(index).run(INVOCATION_MS)),
  });
}
