import type { Connector } from '../../shared/connector';
import { statusOf } from '../../shared/systems/storage/account';
import { CONTAINERS, QUEUES, STORAGE_CONNECTION, TABLES } from '../../shared/systems/storage/names';
import { ok, unchecked, type Verdict } from './findings';

/**
 * Whether the connector's tables exist, and this login may read them. An ordinary read would create a missing
 * table.
 */
export function hasTables({ account }: Pick<Connector, 'account'>): Promise<boolean> {
  return account
    .table(TABLES.state)((table, options) =>
      table
        .listEntities(options)
        .next()
        .then(
          () => true,
          () => false,
        ),
    )
    .catch(() => false);
}

export async function checkStorage({ account, env }: Pick<Connector, 'account' | 'env'>): Promise<Verdict> {
  if (!Object.entries(env).some(([name, value]) => name.startsWith(STORAGE_CONNECTION) && value)) {
    return unchecked(`set ${STORAGE_CONNECTION}__accountName or ${STORAGE_CONNECTION} here, as in the app`);
  }
  // A 404 is caught here, since the account would otherwise create what is missing.
  const allowed = (call: Promise<unknown>): Promise<boolean> =>
    call.then(
      () => true,
      (error: unknown) => {
        if (statusOf(error) === 404) return true;
        if (statusOf(error) === 403 && !env[STORAGE_CONNECTION]) return false;
        throw error;
      },
    );
  const answers = await Promise.all([
    account.table(TABLES.state)((table, options) => allowed(table.getEntity('check', 'check', options))),
    account.queue(QUEUES.retry)((queue, options) => allowed(queue.getProperties(options))),
    account.container(CONTAINERS.leases)((container, options) => allowed(container.getProperties(options))),
  ]);
  return answers.every(Boolean)
    ? ok('tables, queues and blobs answer')
    : unchecked("the account answers, but your own login lacks a Storage data role; the app's may have it");
}
