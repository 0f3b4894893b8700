import { randomBytes } from 'node:crypto';
import { ProvisioningServiceClient } from 'azure-iot-provisioning-service';
import { ConnectorError, messageOf } from '../../helpers/errors';
import { detailsOf } from './hub-causes';
import { PolicyAccess, unless, withPolicyClient } from './policy-rest';

type EnrollmentGroup = Parameters<ProvisioningServiceClient['createOrUpdateEnrollmentGroup']>[0];

const newKey = (): string => randomBytes(64).toString('base64');

/** The service side of DPS, which bills each call. IoT Central does not expose it. */
export class DpsService extends PolicyAccess {
  /** The primary key and the secondary, or `undefined` when there is no such group. */
  async groupKeys(groupId: string): Promise<[string, string] | undefined> {
    const found = await this.call(`read the enrolment group ${groupId}`, (client) =>
      unless([404], client.getEnrollmentGroupAttestationMechanism(groupId)),
    );
    if (!found) return undefined;
    const keys = found.responseBody.symmetricKey;
    if (keys?.primaryKey) return [keys.primaryKey, keys.secondaryKey];
    const message = `the enrolment group ${groupId} does not use symmetric keys; set dps.enrollmentGroupId to another id`;
    throw new ConnectorError('group_not_symmetric', message);
  }

  /** Never changes a group that exists. `key` is `preferredKey` if that is one of the group's keys. */
  async ensureGroup(groupId: string, preferredKey?: string): Promise<{ key: string; created: boolean }> {
    let keys = await this.groupKeys(groupId);
    if (!keys) {
      const key = preferredKey ?? newKey();
      if (await this.createGroup(groupId, key)) return { key, created: true };
      keys = await this.groupKeys(groupId);
    }
    if (keys) return { key: keys.find((key) => key === preferredKey) ?? keys[0], created: false };
    const message = `someone else is changing the enrolment group ${groupId}`;
    throw new ConnectorError('dps_contended', message);
  }

  /** A registration that is not there is no error. */
  async clearRegistration(registrationId: string): Promise<void> {
    await this.call(`clear the registration of ${registrationId}`, (client) =>
      unless([404], client.deleteDeviceRegistrationState(registrationId)),
    );
  }

  /** False when another caller has created the group meanwhile. */
  private async createGroup(enrollmentGroupId: string, primaryKey: string): Promise<boolean> {
    const group = {
      enrollmentGroupId,
      provisioningStatus: 'enabled',
      attestation: { type: 'symmetricKey', symmetricKey: { primaryKey, secondaryKey: newKey() } },
    };
    const made = await this.call(`create the enrolment group ${enrollmentGroupId}`, (client) =>
      // The SDK's type also demands the members that the service fills in.
      unless([409], client.createOrUpdateEnrollmentGroup(group as EnrollmentGroup)),
    );
    return made !== undefined;
  }

  private async call<T>(what: string, work: (client: ProvisioningServiceClient) => Promise<T>): Promise<T> {
    const { host, keyName } = this.policy;
    try {
      return await withPolicyClient(this, ProvisioningServiceClient, work);
    } catch (error) {
      const status = detailsOf(error)?.status;
      if (status === 401 || status === 403) {
        const message = `the policy ${keyName} of ${host} may not ${what}; check dps.serviceConnectionString`;
        throw new ConnectorError('dps_service_forbidden', message);
      }
      const refused = typeof status === 'number' && status < 500;
      const code = status === 429 ? 'dps_throttled' : refused ? 'dps_refused' : 'dps_unreachable';
      throw new ConnectorError(code, `${host} could not ${what}: ${messageOf(error)}`);
    }
  }
}
