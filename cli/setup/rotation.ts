import type { SecretRef } from '../../shared/config/settings';
import { ConnectorError } from '../../shared/errors';
import { inVault } from './keeper';
import { linesOf } from './own-webhooks';
import type { Run } from './run';
import { newWebhookSecret } from './secrets';

// The vault holds the whole state of a rotation: two lines mean that one is under way. The secret that TTS
// sends is one of the lines at every moment, so a run may stop anywhere, and the next one carries on.

export async function beginRotation({ keeper, tell }: Run, reference: SecretRef): Promise<void> {
  if (!inVault(reference)) {
    throw new ConnectorError(
      'not_in_vault',
      'the webhook secret is not in Key Vault, so rotate it by hand: add the new one as a first line and deploy, ' +
        "put it in the webhook's header, then remove the old line and deploy",
    );
  }
  const lines = linesOf(await keeper.get(reference));
  if (lines.length > 1) {
    tell(reference, 'note', 'a rotation is under way; carrying on with it');
    return;
  }
  await keeper.store(reference, [newWebhookSecret(), ...lines].join('\n'));
  tell(reference, 'changed', 'add a new secret beside the old one');
}

export async function endRotation({ keeper, tell }: Run, reference: SecretRef): Promise<void> {
  const [newest = ''] = linesOf(await keeper.get(reference));
  await keeper.store(reference, newest);
  tell(reference, 'changed', 'remove the old secret');
}
