import type { Base } from '../../features/base';
import type { WebhookCheck } from '../../features/catch-up/uplink-storage';
import type { Application } from '../../features/config/settings';
import { messageOf } from '../../helpers/errors';
import type { TtsApi } from '../../systems/tts/api';
import {
  listWebhooks,
  maskedOut,
  readSuspensionThreshold,
  type TtsWebhook,
  writeWebhook,
} from '../../systems/tts/webhooks';
import { idOf, isOwn, MATCHING_PARTS } from './own-webhooks';
import { linesOf } from './webhook';

const failuresOf = ({ health_status: health }: TtsWebhook): number =>
  Number(health?.unhealthy?.failed_attempts ?? 0);

function describeSuspension(webhook: TtsWebhook): string {
  const status = webhook.health_status?.unhealthy?.last_failed_attempt_details?.attributes?.status_code;
  const last = status ? `was answered ${status}` : 'got no answer';
  return `TTS suspended the webhook ${idOf(webhook)} after ${failuresOf(webhook)} failures; the last call ${last}`;
}

/** TTS keeps a webhook suspended after its cause is mended. One that someone has paused is left alone. */
export async function checkWebhooks(
  { secrets, env }: Base,
  { source, webhookSecret }: Application,
  api: TtsApi,
): Promise<WebhookCheck> {
  const check: WebhookCheck = { resumed: [], problems: [] };
  if (source !== 'webhook' || webhookSecret === undefined) return check;
  const accepted = linesOf(await secrets.get(webhookSecret));
  const appUrl = env.WEBSITE_HOSTNAME && `https://${env.WEBSITE_HOSTNAME}`;
  const own = (await listWebhooks(api)).filter((each) => !each.paused && isOwn(each, accepted, appUrl));
  for (const webhook of own) {
    const cut = maskedOut(webhook, MATCHING_PARTS).join(', ');
    const message = `the field mask of the webhook ${idOf(webhook)} removes ${cut}, by which a stored uplink is recognised; run ttn-azure setup`;
    if (cut) check.problems.push({ code: 'webhook_masked', message });
    if (failuresOf(webhook) === 0 || failuresOf(webhook) < (await readSuspensionThreshold(api))) continue;
    try {
      await writeWebhook(api, idOf(webhook), { health_status: undefined });
      check.resumed.push(describeSuspension(webhook));
    } catch (error) {
      const why = `It could not be resumed (${messageOf(error)}), so reactivate it in the Console`;
      check.problems.push({ code: 'webhook_suspended', message: `${describeSuspension(webhook)}. ${why}` });
    }
  }
  return check;
}
