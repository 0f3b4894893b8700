import { app } from '@azure/functions';
import { needsListeners } from '../shared/features/listen/share';
import { SECOND_MS } from '../shared/helpers/time';
import { config, connector } from './instance';

/**
 * A stopping host gives an invocation 10 s, and frees the timer's lock only if it ends. The next invocation is
 * overdue by then, and follows at once.
 */
const INVOCATION_MS = 6 * SECOND_MS;

for (let index = 0; needsListeners(config) && index < config.listeners; index++) {
  app.timer(`listen-${index}`, {
    schedule: '*/5 * * * * *',
    runOnStartup: true,
    useMonitor: false,
    handler: (_timer, context) =>
      connector.logs.during(context, () => connector.listener(index).run(INVOCATION_MS)),
  });
}
