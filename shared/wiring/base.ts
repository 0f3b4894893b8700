import { setMaxListeners } from 'node:events';
import type { TokenCredential } from '@azure/core-auth';
import { ttsApiOf } from '../adapters/tts';
import type { Base } from '../features/base';
import { Secrets } from '../features/config/secrets';
import type { Application, Config } from '../features/config/settings';
import type { Env } from '../helpers/env';
import { Logs, type Sink } from '../helpers/log';
import { type Clock, type Random, systemClock } from '../helpers/time';
import { credentialFrom } from '../systems/azure/credential';
import { HttpsPool } from '../systems/azure/https-pool';
import { HubInbox } from '../systems/azure/hub-inbox';
import { createVault, type Vault } from '../systems/azure/key-vault';
import { Account } from '../systems/storage/account';
import type { TtsApi } from '../systems/tts/api';

export interface ConnectorOptions {
  config: Config;
  env: Env;
  credential?: TokenCredential;
  clock?: Clock;
  random?: Random;
  /** For lines written outside any invocation. */
  sink?: Sink;
}

/** The settings, time, the log, and the clients of the outside systems. */
export interface WiredBase extends Base {
  logs: Logs;
  vault: Vault;
  /** For the CLI, and for creating devices in TTS. */
  apiOf: (application: Application) => TtsApi | undefined;
}

export function wireBase(options: ConnectorOptions, stopped: AbortSignal): WiredBase {
  const { config, env, clock = systemClock, random = Math.random, sink = console } = options;
  setMaxListeners(0, stopped);
  const credential = options.credential ?? credentialFrom(env);
  const logs = new Logs(clock, sink);
  const log = logs.ambient;
  const vault = createVault(config.keyVault, credential);
  const secrets = new Secrets({ config, env, vault, clock, log });
  const account = new Account(env, credential);
  const pool = new HttpsPool();
  const inbox = new HubInbox(pool, clock);
  const surroundings = { config, tuning: config.tuning, env, credential, clock, random, logs, log, stopped };
  const apiOf = (application: Application): TtsApi | undefined => ttsApiOf(application, secrets);
  return { ...surroundings, vault, secrets, account, pool, inbox, apiOf };
}
