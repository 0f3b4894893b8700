import { Registry } from 'azure-iothub';
import { ConnectorError, memberOf } from '../../helpers/errors';
import { isObject, type JsonObject } from '../../helpers/json';
import type { Clock } from '../../helpers/time';
import type { PolicyConnection } from './connection-string';
import type { HttpsPool } from './https-pool';
import { causeOf, saidIn } from './hub-causes';
import { serviceFailure } from './hub-service-errors';
import { statusOf, withPolicyClient } from './policy-rest';

export interface TaggedTwin {
  tags: JsonObject;
  etag: string;
  disabled: boolean;
}

/** The tags of a hub's twins, through a policy with the ServiceConnect right. */
export class HubTwins {
  constructor(
    readonly policy: PolicyConnection,
    readonly pool: HttpsPool,
    readonly clock: Clock,
  ) {}

  /** `undefined` when the hub has no such device. */
  async read(deviceId: string): Promise<TaggedTwin | undefined> {
    try {
      const { responseBody: twin } = await withPolicyClient(this, Registry, (registry) =>
        registry.getTwin(deviceId),
      );
      const tags: unknown = twin.tags;
      return {
        tags: isObject(tags) ? tags : {},
        etag: twin.etag,
        disabled: memberOf(twin, 'status') === 'disabled',
      };
    } catch (error) {
      if (causeOf(saidIn(error)) === 'device_not_found') return undefined;
      throw this.failure(error, deviceId);
    }
  }

  /** False when the twin has changed since it had this ETag, or is gone. */
  async patchTags(deviceId: string, tags: JsonObject, etag: string): Promise<boolean> {
    try {
      await withPolicyClient(this, Registry, (registry) => registry.updateTwin(deviceId, { tags }, etag));
      return true;
    } catch (error) {
      if (statusOf(error) === 412 || causeOf(saidIn(error)) === 'device_not_found') return false;
      throw this.failure(error, deviceId);
    }
  }

  /** Tags may hold secrets, and a parser's error quotes the text that it could not read. */
  private failure(error: unknown, deviceId: string): ConnectorError {
    if (memberOf(error, 'name') !== 'SyntaxError') return serviceFailure(this.policy, error, deviceId);
    const message = `${this.policy.host} gave a twin that is not JSON`;
    return new ConnectorError('hub_unreachable', message, { retryable: true });
  }
}
