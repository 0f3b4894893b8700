import { createHash } from 'node:crypto';
import type { Application } from '../../features/config/settings';
import { readAzureId } from '../../features/devices/id-template';
import type { Claim } from '../../features/devices/identities';
import { azureIdOf, policyOf } from '../../features/devices/policy';
import { deviceKey, type DeviceRecord, type DeviceRef } from '../../features/devices/record';
import { boundedCache, type Cache } from '../../helpers/cache';
import { SingleFlight } from '../../helpers/concurrency';
import { ConnectorError } from '../../helpers/errors';
import { endpointOf } from '../../systems/mqtt/socket';
import { fillTopic, quoteTopic } from '../../systems/mqtt/topic';
import type { DestinationParts } from '../adapter';
import { brokerServerOf, brokerTopicsOf } from './server';

const PLAIN_ID = '{device}';

/** What `{device}` stands for in a broker's topics. A topic takes any plain id, which a hub would not. */
export function topicNameOf({ deviceId }: Application, record: DeviceRecord): string {
  return deviceId === PLAIN_ID ? record.device : azureIdOf(deviceId, record);
}

/** Absent when `deviceId` cannot be filled for the device. */
function usableNameOf(application: Application, record: DeviceRecord): string | undefined {
  try {
    return topicNameOf(application, record);
  } catch {
    return undefined;
  }
}

function topicsOf(application: Application, device: string): string[] {
  const { up, down, status } = brokerTopicsOf(application);
  const templates = application.commands.mode === 'off' ? [up] : [up, down, status];
  return templates.map((template) => fillTopic(template, { device }));
}

/** A digest, because a topic may be long and its letter case counts. */
function identityOf(application: Application, topic: string): Pick<Claim, 'scope' | 'azureId'> {
  const scope = `mqtt:${endpointOf(brokerServerOf(application).settings.url).address.toLowerCase()}`;
  return { scope, azureId: createHash('sha256').update(topic).digest('hex') };
}

/** Which device owns each topic of a broker, so that two never share one. */
export class TopicOwners {
  /** The revision of each record at its last claim. */
  private readonly claimed: Cache<number>;
  private readonly devicesByName: Cache<string>;
  private readonly claims = new SingleFlight<undefined>();

  constructor(private readonly parts: DestinationParts) {
    this.claimed = boundedCache(parts.tuning.cachedDevices);
    this.devicesByName = boundedCache(parts.tuning.cachedDevices);
  }

  /** Makes the device's topics its own, or throws `identity_collision`. Makes no call the second time. */
  async claim(application: Application, record: DeviceRecord): Promise<void> {
    const key = deviceKey(record);
    if (this.claimed.get(key) === record.revision) return;
    await this.claims.run(key, async () => {
      // One after the other, so that two rivals do not end up with some each.
      for (const topic of topicsOf(application, topicNameOf(application, record))) {
        const claim = {
          application: application.id,
          device: record.device,
          ...identityOf(application, topic),
        };
        await this.parts.identities.claim(claim, async (owner) => {
          if (!(await this.stillUses(owner))) return true;
          throw new ConnectorError(
            'identity_collision',
            `${key} and ${deviceKey(owner)} would share the topic ${quoteTopic(topic)}; ` +
              'put {application} in broker.topics, or make deviceId tell them apart',
          );
        });
      }
      this.claimed.set(key, record.revision);
      return undefined;
    });
  }

  /** Whether the topic is that of a device in another application. */
  async belongsElsewhere(application: Application, topic: string): Promise<boolean> {
    return this.isAnothers(application, await this.ownerOf(application, topic));
  }

  /** The device that goes by `name` in the application's topics. */
  async find(application: Application, name: string): Promise<DeviceRecord | undefined> {
    const refOf = (device: string): DeviceRef => ({ application: application.id, device });
    if (application.deviceId === PLAIN_ID) return this.parts.directory.get(refOf(name));
    const ifNamedSo = async (device: string | undefined): Promise<DeviceRecord | undefined> => {
      const record = device === undefined ? undefined : await this.parts.directory.get(refOf(device));
      return record && usableNameOf(application, record) === name ? record : undefined;
    };
    const read = readAzureId(application, name);
    if (read?.device !== undefined) return ifNamedSo(read.device);

    // A removed device's EUI may be another's by now.
    const known = await ifNamedSo(this.devicesByName.get(deviceKey(refOf(name))));
    if (known && !known.removed) return known;
    const topic = fillTopic(brokerTopicsOf(application).down, { device: name });
    const owner = await this.ownerOf(application, topic);
    const claimant = owner?.application === application.id ? await ifNamedSo(owner.device) : undefined;
    if (claimant && !claimant.removed) return claimant;
    if (!read || (await this.isAnothers(application, owner))) return claimant;
    return this.search(application, name);
  }

  /** Lists the application: nothing else leads from an EUI to a device that has had no uplink and no command. */
  private async search(application: Application, name: string): Promise<DeviceRecord | undefined> {
    let found: DeviceRecord | undefined;
    for await (const { value } of this.parts.store.list(application.id)) {
      const own = usableNameOf(application, value);
      if (own !== undefined && !value.removed)
        this.devicesByName.set(deviceKey({ application: application.id, device: own }), value.device);
      if (own === name && (!found || found.removed)) found = value;
    }
    return found;
  }

  private async ownerOf(application: Application, topic: string): Promise<Claim | undefined> {
    const { scope, azureId } = identityOf(application, topic);
    return (await this.parts.identities.ownersOf(azureId)).find((claim) => claim.scope === scope);
  }

  private async isAnothers(application: Application, owner: Claim | undefined): Promise<boolean> {
    return owner !== undefined && owner.application !== application.id && this.stillUses(owner);
  }

  /** A topic is free again once its owner is no longer served, or has moved to other topics. */
  private async stillUses(owner: Claim): Promise<boolean> {
    const { config, directory } = this.parts;
    if (config.broken.has(owner.application)) return true;
    const application = config.applications.get(owner.application);
    const record = application?.broker && (await directory.reload(owner));
    if (!record || policyOf(application, record).whyNot) return false;
    const name = usableNameOf(application, record);
    return (name === undefined ? [] : topicsOf(application, name))
      .map((topic) => identityOf(application, topic))
      .some(({ scope, azureId }) => scope === owner.scope && azureId === owner.azureId);
  }
}
