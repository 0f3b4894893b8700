// The Event Hubs SDK never ends closing a connection that has fallen silent, and has no way to drop one.
import { SECOND_MS, withDeadline } from '../shared/helpers/time';

const CLOSE_TIMEOUT_MS = 3 * SECOND_MS;

let hasAbandoned = false;

export async function closeOrAbandon(client: { close(): Promise<void> }): Promise<void> {
  await withDeadline(client.close(), CLOSE_TIMEOUT_MS, 'closing').catch(() => (hasAbandoned = true));
}

/** Call this when the command has ended, since an abandoned socket would keep the process alive. */
export function exitIfAbandoned(): void {
  if (hasAbandoned) process.stdout.write('', () => process.stderr.write('', () => process.exit()));
}
