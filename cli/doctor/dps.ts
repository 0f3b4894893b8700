import { randomUUID } from 'node:crypto';
import type { Connector } from '../../shared/connector';
import type { Application, DpsSettings } from '../../shared/features/config/settings';
import { ConnectorError, messageOf } from '../../shared/helpers/errors';
import { callDps } from '../../shared/systems/azure/dps';
import { failed, ok, type Verdict } from './findings';

type Parts = Pick<Connector, 'hub' | 'secrets' | 'pool' | 'clock'>;

const UNREGISTERED_ID = 'ttn-azure-check';

/** Polls, as a member of the group, an operation that does not exist. That is free and registers nothing. */
export async function refusesGroupKey(
  parts: Parts,
  { host, idScope }: DpsSettings,
  groupKey: string,
): Promise<boolean> {
  const member = { host, idScope, groupKey, registrationId: UNREGISTERED_ID };
  const unusable = (why: string): ConnectorError => new ConnectorError('dps_unreachable', `${host} ${why}`);
  const { status } = await callDps(member, parts, `operations/${randomUUID()}`).catch((error: unknown) => {
    throw unusable(`cannot be reached: ${messageOf(error)}`);
  });
  if (status === 429 || status >= 500) throw unusable(`answers ${status}; try again in a minute`);
  return status === 401 || status === 403;
}

export async function checkDps(parts: Parts, application: Application, dps: DpsSettings): Promise<Verdict> {
  const groupKey = await parts.secrets.get(dps.groupKey);
  const service = await parts.hub.accessKeys.dpsService(application);
  if (service) {
    const id = dps.enrollmentGroupId ?? application.id;
    const keys = await service.groupKeys(id);
    if (!keys)
      return failed(`DPS has no enrolment group ${id}`, 'run ttn-azure setup, or set dps.enrollmentGroupId');
    if (!keys.includes(groupKey)) {
      return failed(
        `dps.groupKey is not a key of the enrolment group ${id}`,
        "store the group's primary key with ttn-azure setup",
      );
    }
  }
  if (await refusesGroupKey(parts, dps, groupKey)) {
    return failed(
      `DPS refuses the group key for the ID scope ${dps.idScope}`,
      "copy dps.idScope and dps.groupKey from one DPS or IoT Central application: the group's key, not a device's",
    );
  }
  return ok(`${dps.host} does not refuse the group key for ${dps.idScope}`);
}
