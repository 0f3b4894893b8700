import type { Clock } from '../../shared/helpers/time';
import type { TtsApi } from '../../shared/systems/tts/api';
import { IN_THE_CONSOLE, readStorageIntegration } from '../setup/storage-integration';
import { failed, ok, type Verdict, warning } from './findings';
import { describeRights } from './rights';

export async function checkStorageIntegration(api: TtsApi, clock: Clock): Promise<Verdict> {
  const found = await readStorageIntegration(api, clock);
  if (found.state === 'lacking') return ok(`there is nothing to fetch missed uplinks from: ${found.message}`);
  if (found.state === 'hidden') {
    if (found.isStoring) return ok('TTS is storing uplinks');
    const message = `TTS has stored no uplink in the last day, and it takes ${describeRights(['SETTINGS_PACKAGES'])} to see why`;
    return warning(message, `if the Storage Integration is off, ${IN_THE_CONSOLE}`);
  }
  const { ports, devices } = found;
  const places = [
    ...ports.map((port) => `port ${port}`),
    ...devices.map((device) => `device ${device}`),
  ].join(', ');
  if (places === '')
    return failed('the Storage Integration is off, so missed uplinks are lost', 'run ttn-azure setup');
  if (ports.length === 0) {
    const fix = "delete the devices' own associations, and run ttn-azure setup";
    return warning(`the Storage Integration is on for single devices only (${places})`, fix);
  }
  if (ports.length + devices.length === 1) return ok('the Storage Integration is on');
  const message = `TTS stores uplinks twice (${places}), so the catch-up has to read them all`;
  return warning(message, "delete all associations but one of the application's");
}
