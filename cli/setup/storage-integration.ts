import type { Application } from '../../shared/features/config/settings';
import { Budget } from '../../shared/helpers/budget';
import { hasCode, messageOf } from '../../shared/helpers/errors';
import { type Clock, DAY_MS, MINUTE_MS } from '../../shared/helpers/time';
import { TtsApi } from '../../shared/systems/tts/api';
import {
  associate,
  type Association,
  listAssociations,
  STORAGE_PACKAGE,
} from '../../shared/systems/tts/packages';
import { StoredUplinks } from '../../shared/systems/tts/stored-uplinks';
import type { Run } from './run';

/** The port that the TTS Console uses for the Storage Integration. */
const FIRST_PORT = 100;
const SAMPLED_DEVICES = 10;

export const IN_THE_CONSOLE = 'switch it on in the Console, under Message storage';

export type StorageIntegration =
  | { state: 'lacking'; message: string }
  /** The key may not list the packages. `isStoring` says that TTS has uplinks of the last day. */
  | { state: 'hidden'; message: string; isStoring: boolean }
  /**
   * `ports` are the application's associations with the package. `devices` are some that have their own
   * association.
   */
  | { state: 'known'; ports: number[]; devices: string[]; freePort: number };

const isStorage = ({ name }: Association): boolean => name === STORAGE_PACKAGE;

/** Only reading stored uplinks shows whether TTS has the integration: a request to switch it on gets 200 either way. */
export async function readStorageIntegration(api: TtsApi, clock: Clock): Promise<StorageIntegration> {
  const nowMs = clock.now();
  const stored = new StoredUplinks(api, new Budget(clock, nowMs + MINUTE_MS));
  let storing: string[] | undefined;
  try {
    storing = [...(await stored.count({ fromMs: nowMs - DAY_MS, toMs: nowMs })).keys()];
    const all = await listAssociations(api);
    const devices: string[] = [];
    for (const device of storing.slice(0, SAMPLED_DEVICES)) {
      const own = await listAssociations(api, device).catch((error: unknown) => {
        if (!hasCode(error, 'tts_not_found')) throw error;
        return [];
      });
      if (own.some(isStorage)) devices.push(device);
    }
    let freePort = FIRST_PORT;
    while (all.some(({ port }) => port === freePort)) freePort++;
    return { state: 'known', ports: all.filter(isStorage).map(({ port }) => port), devices, freePort };
  } catch (error) {
    const message = messageOf(error);
    if (hasCode(error, 'tts_stores_nothing')) return { state: 'lacking', message };
    if (hasCode(error, 'tts_forbidden') && storing)
      return { state: 'hidden', message, isStoring: storing.length > 0 };
    throw error;
  }
}

/** A second association would store everything twice, so none is added while another may exist. */
export async function ensureStorageIntegration(run: Run, application: Application): Promise<void> {
  const tell = run.tell.bind(run, application.id);
  const api = new TtsApi(application, run.secretStore);
  const found = await readStorageIntegration(api, run.connector.clock);
  if (found.state === 'lacking')
    tell('note', `missed uplinks cannot be fetched: ${found.message}. All else works without it`);
  else if (found.state === 'hidden' ? found.isStoring : found.ports.length > 0)
    tell('ok', 'the Storage Integration is on');
  else if (found.state === 'hidden')
    tell(
      'note',
      `the catch-up needs the Storage Integration, and ${found.message}. Add the right, or ${IN_THE_CONSOLE}`,
    );
  else if (found.devices.length > 0)
    tell(
      'note',
      `the Storage Integration is on for single devices (${found.devices.join(', ')}), so it is left as it is; only such devices can catch up`,
    );
  else {
    if (!run.dryRun) await associate(api, found.freePort, STORAGE_PACKAGE);
    tell('changed', 'switch the Storage Integration on');
  }
}
