import type { TokenCredential } from '@azure/core-auth';
import type { Env } from '../helpers/env';
import type { Log } from '../helpers/log';
import type { Clock, Random } from '../helpers/time';
import type { HttpsPool } from '../systems/azure/https-pool';
import type { HubInbox } from '../systems/azure/hub-inbox';
import type { Account } from '../systems/storage/account';
import type { Secrets } from './config/secrets';
import type { Config, Tuning } from './config/settings';
/** What every part may use: the settings, time, the log, and the clients of Azure. Each floor adds its own parts to these. */
export interface Base {
  config: Config;
  tuning: Tuning;
  env: Env;
  credential: TokenCredential;
  clock: Clock;
  random: Random;
  log: Log;
  stopped: AbortSignal;
  secrets: Secrets;
  account: Account;
  pool: HttpsPool;
  inbox: HubInbox;
}
