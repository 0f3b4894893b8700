import { messageOf } from '../../shared/helpers/errors';
import { SECOND_MS, withDeadline } from '../../shared/helpers/time';
import { askApp } from './app';
import type { Run } from './run';

const TOKEN_MS = 30 * SECOND_MS;

/** What Refresh does in the portal. On Flex Consumption, timers can stay unregistered after publishing until then. */
export async function syncTriggers({ connector, dryRun, tell }: Run, resourceUrl: string): Promise<void> {
  if (dryRun) return;
  try {
    // The token is issued for the host that gets it, so it is of no use anywhere else.
    const asking = connector.credential.getToken(`${new URL(resourceUrl).origin}/.default`);
    const headers = {
      authorization: `Bearer ${(await withDeadline(asking, TOKEN_MS, 'the login'))?.token ?? ''}`,
    };
    const { status } = await askApp(`${resourceUrl}/host/default/sync?api-version=2022-03-01`, {
      method: 'POST',
      headers,
    });
    if (status >= 300) throw new Error(`Azure answers ${status}`);
    tell('timers', 'ok', 'Azure has been asked to register them');
  } catch (error) {
    const fix = "if they do not run, press Refresh on the function app's Overview in the portal";
    tell('timers', 'warning', `they could not be registered (${messageOf(error)}); ${fix}`);
  }
}
