import type { Sandbox } from '../sandbox';
import { isTtsId } from '../tts/wire';
import { line, type Say, waitFor } from './narrate';

export interface SavedMessage {
  place: string;
  text: string;
  /** Absent where the message does not say. */
  application?: string;
  device?: string;
}

/** Makes the applications and the devices that the messages name. */
export function addApplicationsOf(sandbox: Sandbox, messages: SavedMessage[]): void {
  const made = new Set<string>();
  const owners = new Map<string | undefined, string>();
  for (const { application, device } of messages) {
    if (application === undefined || !isTtsId(application)) continue;
    if (!sandbox.webhookSecrets.has(application)) sandbox.addApplication(application);
    const isNew = device !== undefined && isTtsId(device) && !made.has(`${application} ${device}`);
    if (isNew) sandbox.tts.addDevice(application, device);
    made.add(`${application} ${device}`);
    if ((owners.get(device) ?? application) !== application)
      sandbox.config.deviceId = '{application}-{device}';
    owners.set(device, application);
  }
  if (owners.size === 0) sandbox.addApplication('replay');
}

/** Throws if a message that was accepted neither arrives nor becomes a dead letter. Gives a summary. */
export async function replay(
  { hub, webhookSecrets }: Sandbox,
  url: string,
  messages: SavedMessage[],
  say: Say,
  backlog: () => Promise<{ waiting: number; dead: number }>,
): Promise<string> {
  const counts = { accepted: 0, skipped: 0, refused: 0 };
  for (const { place, text, application = '', device = '' } of messages) {
    const response = await fetch(`${url}/api/tts`, {
      method: 'POST',
      headers: { 'X-Webhook-Secret': webhookSecrets.get(application) ?? '' },
      body: text,
      signal: AbortSignal.timeout(10_000),
    });
    if (response.status >= 500) throw new Error(`${place} was answered ${response.status}`);
    const answer = (await response.json()) as { result?: string; reason?: string; message?: string };
    const fate = !response.ok ? 'refused' : answer.result === 'skipped' ? 'skipped' : 'accepted';
    counts[fate] += 1;
    if (fate !== 'accepted') say(line(fate, device, `${place}: ${answer.reason ?? answer.message ?? ''}`));
  }
  await waitFor('the retry queue to empty', async () => (await backlog()).waiting === 0);
  const { dead } = await backlog();
  if (dead > 0) throw new Error(`${dead} of the messages became dead letters`);
  return `${counts.accepted} accepted, ${hub.counts.telemetry} arrived, ${counts.skipped} skipped, ${counts.refused} refused.`;
}
