import { app } from '@azure/functions';
import { createConnector } from '../shared/connector';
import { loadConfig, unsetSecrets } from '../shared/features/config/load';

/** Read as the app loads, because it decides which functions are registered. */
export const config = loadConfig(process.env);
config.problems.push(...unsetSecrets(config, process.env));

/** One for each worker process. Functions may run on instances of their own, so it holds only caches. */
export const connector = createConnector({ config, env: process.env });

app.hook.appStart(() => {
  for (const { path, message } of config.problems.slice(0, 100)) {
    connector.logs.ambient.error('config_invalid', { path, message });
  }
  return connector.warmUp();
});

app.hook.appTerminate(() => connector.stop());
