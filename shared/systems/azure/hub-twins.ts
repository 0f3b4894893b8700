import { Registry } from 'azure-iothub';
import { memberOf } from '../../helpers/errors';
import { type JsonObject, objectOr } from '../../helpers/json';
import { serviceFailure } from './hub-errors';
import { PolicyAccess, unless, withPolicyClient } from './policy-rest';

export interface TaggedTwin {
  tags: JsonObject;
  etag: string;
  disabled: boolean;
}

/** The tags of a hub's twins, through a policy with the ServiceConnect right. */
export class HubTwins extends PolicyAccess {
  /** `undefined` when the hub has no such device. */
  async read(deviceId: string): Promise<TaggedTwin | undefined> {
    const found = await this.call(deviceId, (registry) =>
      unless(['device_not_found'], registry.getTwin(deviceId)),
    );
    if (!found) return undefined;
    const twin = found.responseBody;

    return { tags: objectOr(twin.tags), etag: twin.etag, disabled: memberOf(twin, 'status') === 'disabled' };
  }

  /** False when the twin has changed since it had this ETag, or is gone. */
  async patchTags(deviceId: string, tags: JsonObject, etag: string): Promise<boolean> {
    const patched = await this.call(deviceId, (registry) =>
      unless([412, 'device_not_found'], registry.updateTwin(deviceId, { tags }, etag)),
    );
    return patched !== undefined;
  }

  private call<T>(deviceId: string, work: (registry: Registry) => Promise<T>): Promise<T> {
    return withPolicyClient(this, Registry, work).catch((error: unknown) => {
      throw serviceFailure(this.policy, error, deviceId);
    });
  }
}
