import { linesOf } from '../../shared/adapters/tts/webhook';
import type { SecretRef } from '../../shared/features/config/settings';
import { ConnectorError } from '../../shared/helpers/errors';
import type { Run } from './run';
import { inVault } from './secret-store';
import { newWebhookSecret } from './secrets';

// The vault holds the whole state of a rotation: two lines mean that one is under way. The secret that TTS
// sends is one of the lines at every moment, so a run may stop anywhere, and the next one carries on.

export async function beginRotation({ secretStore, tell }: Run, reference: SecretRef): Promise<void> {
  if (!inVault(reference)) {
    throw new ConnectorError(
      'not_in_vault',
      'the webhook secret is not in Key Vault, so rotate it by hand: add the new one as a first line and deploy, ' +
        "put it in the webhook's header, then remove the old line and deploy",
    );
  }
  const lines = linesOf(await secretStore.get(reference));
  if (lines.length > 1) {
    tell(reference, 'note', 'a rotation is under way; carrying on with it');
    return;
  }
  await secretStore.store(reference, [newWebhookSecret(), ...lines].join('\n'));
  tell(reference, 'changed', 'add a new secret beside the old one');
}

export async function endRotation({ secretStore, tell }: Run, reference: SecretRef): Promise<void> {
  const [newest = ''] = linesOf(await secretStore.get(reference));
  await secretStore.store(reference, newest);
  tell(reference, 'changed', 'remove the old secret');
}
