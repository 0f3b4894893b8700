import type { Base } from '../../features/base';
import type { Application, DpsSettings, SecretRef } from '../../features/config/settings';
import { policyOf } from '../../features/devices/policy';
import type { Assignment, DeviceRecord } from '../../features/devices/record';
import { ConnectorError } from '../../helpers/errors';
import {
  parseConnectionString,
  type PolicyConnection,
  requireKey,
} from '../../systems/azure/connection-string';
import type { DpsService } from '../../systems/azure/dps-service';
import { deriveDeviceKey, type HubIdentity } from '../../systems/azure/identity';
import type { DestinationParts } from '../adapter';

/** An application's credential for DPS or a hub, with its secret resolved. */
export type AccessKey = { scope: string; amqpPort: number; secret: string } & (
  { kind: 'dps'; dps: DpsSettings } | { kind: 'hub'; policy: PolicyConnection }
);

export interface AccessParts extends DestinationParts {
  accessKeys: AccessKeys;
}

export class AccessKeys {
  private readonly parsed = new Map<string, AccessKey>();

  constructor(private readonly parts: Base) {}

  /** What `of` would give, if that needs no waiting. */
  cached({ id, dps, hub }: Application): AccessKey | undefined {
    const access = this.parsed.get(id);
    return access?.secret === this.parts.secrets.cached(dps?.groupKey ?? hub?.connectionString ?? '')
      ? access
      : undefined;
  }

  /** `refresh` is for when Azure has just refused the secret. */
  async of({ id, dps, hub }: Application, how: 'get' | 'refresh' = 'get'): Promise<AccessKey> {
    const reference = dps?.groupKey ?? hub?.connectionString;
    if (reference === undefined)
      throw new ConnectorError('no_hub', `applications.${id} has neither dps nor hub`);
    const secret = await this.parts.secrets[how](reference);
    let access = this.parsed.get(id);
    if (access?.secret === secret) return access;
    if (dps) {
      requireKey(secret, `applications.${id}.dps.groupKey`);
      access = { kind: 'dps', dps, scope: dps.idScope, amqpPort: dps.amqpPort, secret };
    } else {
      const policy = parseConnectionString(secret, `applications.${id}.hub.connectionString`);
      access = { kind: 'hub', policy, scope: policy.host, amqpPort: hub?.amqpPort ?? 0, secret };
    }
    this.parsed.set(id, access);
    return access;
  }

  /** The policy for the hub's service side, where the application has one. */
  servicePolicy({ id, dps, hub }: Application): Promise<PolicyConnection | undefined> {
    const key = hub ? 'hub.connectionString' : 'dps.hubConnectionString';
    return this.policyAt(hub?.connectionString ?? dps?.hubConnectionString, `applications.${id}.${key}`);
  }

  /** The service side of DPS, where the application has a policy for it. */
  async dpsService({ id, dps }: Application): Promise<DpsService | undefined> {
    const { pool, clock } = this.parts;
    const policy = await this.policyAt(
      dps?.serviceConnectionString,
      `applications.${id}.dps.serviceConnectionString`,
    );
    return policy && new (await import('../../systems/azure/dps-service')).DpsService(policy, pool, clock);
  }

  private async policyAt(
    reference: SecretRef | undefined,
    setting: string,
  ): Promise<PolicyConnection | undefined> {
    return reference === undefined
      ? undefined
      : parseConnectionString(await this.parts.secrets.get(reference), setting);
  }
}

/** Deriving a key for each uplink would cost more than keeping it for as long as its assignment is cached. */
const identities = new WeakMap<Assignment, { access: AccessKey; identity: HubIdentity }>();

export function identityOf(access: AccessKey, assignment: Assignment): HubIdentity {
  const known = identities.get(assignment);
  if (known?.access === access) return known.identity;
  const { deviceId, requestedId, modelId } = assignment;
  // A stored name of the policy's hub may be the one that takes no device's calls.
  const hub = access.kind === 'hub' ? access.policy.host : assignment.hub;
  const key = access.kind === 'dps' ? deriveDeviceKey(access.secret, requestedId) : access.policy.key;
  const keyName = access.kind === 'hub' ? access.policy.keyName : undefined;
  const identity = { hub, amqpPort: access.amqpPort, deviceId, modelId, key, keyName };
  identities.set(assignment, { access, identity });
  return identity;
}

/** All that decides how Azure answers a registration, except secrets. */
export function requestOf(application: Application, access: AccessKey, record: DeviceRecord): string {
  const policy = access.kind === 'hub' ? access.policy.keyName : '';
  return [access.scope, policy, application.deviceId, policyOf(application, record).modelId].join(' ');
}
