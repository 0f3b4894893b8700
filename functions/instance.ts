import { app } from '@azure/functions';
import { withUsableHubEvents } from '../shared/adapters/hub/events/connection';
import { keyInTheClear } from '../shared/adapters/tts/settings';
import { createConnector } from '../shared/connector';
import { loadConfig, unsetSecrets } from '../shared/features/config/load';
import { gradedConsole } from '../shared/helpers/log';

/** Read as the app loads, because it decides which functions are registered. */
export const config = withUsableHubEvents(loadConfig(process.env), process.env);
config.problems.push(...unsetSecrets(config, process.env));

/** One for each worker process. Functions may run on instances of their own, so it holds only caches. */
export const connector = createConnector({ config, env: process.env, sink: gradedConsole });

app.hook.appStart(() => {
  const { log } = connector;
  for (const { path, message } of config.problems.slice(0, 100))
    log.error('config_invalid', { path, message });
  for (const application of config.applications.values()) {
    for (const { path, message } of keyInTheClear(application))
      log.warn('key_in_the_clear', { application: application.id, path, message });
  }
  return connector.warmUp();
});

app.hook.appTerminate(() => connector.stop());

/** Spread into a trigger's options. Without it the host rewrites the JSON that it passes on, and every time in it. */
export const AS_IT_CAME = { dataType: 'string' };
