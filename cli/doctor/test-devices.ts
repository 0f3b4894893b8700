import { randomBytes } from 'node:crypto';
import type { AccessKey } from '../../shared/adapters/hub/access-keys';
import type { Connector } from '../../shared/connector';
import type { Application } from '../../shared/features/config/settings';
import { ConnectorError, messageOf } from '../../shared/helpers/errors';
import { SECOND_MS } from '../../shared/helpers/time';
import { HubLinks } from '../../shared/systems/azure/amqp';
import type { DeviceLink } from '../../shared/systems/azure/amqp/links';
import type { CloudMessage } from '../../shared/systems/azure/cloud-message';
import type { PolicyConnection } from '../../shared/systems/azure/connection-string';
import { register } from '../../shared/systems/azure/dps';
import { sameHub } from '../../shared/systems/azure/hub-names';
import { HubRegistry } from '../../shared/systems/azure/hub-registry';
import { HubService } from '../../shared/systems/azure/hub-service';
import { deriveDeviceKey, type HubIdentity } from '../../shared/systems/azure/identity';
import { failed, ok, orOk, type Verdict } from './findings';

const LINK_UP_SECONDS = 60;

export interface ProbeParts {
  connector: Connector;
  application: Application;
  wait: (delayMs: number) => Promise<void>;
  /** Ends the probe early. Its devices are still deleted. */
  interrupted?: AbortSignal;
}

/** A link, with what has happened on it. */
export interface ObservedLink {
  link: DeviceLink;
  messages: CloudMessage[];
  losses: ConnectorError[];
}

/** The probe's devices and links, which `cleanUp` removes whatever has become of the probe. */
export class TestDevices {
  readonly registry: HubRegistry;
  private readonly service: HubService;
  private readonly links: HubLinks;
  private readonly ids: string[] = [];
  /** Devices that DPS has put in a hub that the policy is not for. */
  private readonly inOtherHubs = new Map<string, string>();

  constructor(
    readonly parts: ProbeParts,
    private readonly access: AccessKey,
    private readonly policy: PolicyConnection,
  ) {
    const { pool, clock, random } = parts.connector;
    this.registry = new HubRegistry(policy, pool, clock);
    this.service = new HubService(policy, access.amqpPort, pool, clock);
    this.links = new HubLinks({ clock, random });
  }

  /** The identity of a device that does not exist. */
  newIdentity(): HubIdentity {
    const { access, policy } = this;
    const deviceId = `ttn-azure-probe-${randomBytes(6).toString('hex')}`;
    const signer = access.kind === 'dps' ? { key: deriveDeviceKey(access.secret, deviceId) } : policy;
    return { ...signer, hub: policy.host, amqpPort: access.amqpPort, deviceId };
  }

  /** Creates a device in the way that the connector creates real devices. */
  async create(): Promise<HubIdentity> {
    const { access } = this;
    const { pool, clock } = this.parts.connector;
    const identity = this.newIdentity();
    const { deviceId } = identity;
    this.ids.push(deviceId);
    if (access.kind === 'hub') {
      await this.registry.create(deviceId);
      return identity;
    }
    const registration = {
      ...access.dps,
      groupKey: access.secret,
      registrationId: deviceId,
      modelId: undefined,
    };
    const { hub } = await register(registration, pool, clock);
    if (sameHub(hub, identity.hub)) return identity;
    this.inOtherHubs.set(deviceId, hub);
    throw new ConnectorError(
      'hub_differs',
      `DPS assigns devices to ${hub}, but dps.hubConnectionString is for ${identity.hub}`,
    );
  }

  send({ deviceId }: HubIdentity, messageId: string, expiresAtMs?: number): Promise<void> {
    return this.service.send(deviceId, {
      body: Buffer.from('probe'),
      properties: {},
      messageId,
      expiresAtMs,
    });
  }

  async open(identity: HubIdentity): Promise<ObservedLink> {
    const messages: CloudMessage[] = [];
    const losses: ConnectorError[] = [];
    const twin = { isRead: false };
    const link = this.links.open({
      identity: () => Promise.resolve(identity),
      onMessage: (message) => Promise.resolve(void messages.push(message)),
      onMethod: () => Promise.resolve({ status: 404, body: {} }),
      twin: { onTwin: () => (twin.isRead = true), onDesired: () => undefined },
      onUp: () => undefined,
      onDown: (error) => losses.push(error),
    });
    await this.within(LINK_UP_SECONDS, () => (link.up && twin.isRead) || losses.length > 0);
    if (link.up && twin.isRead) return { link, messages, losses };
    await link.close();
    throw (
      losses[0] ??
      new ConnectorError('hub_unreachable', 'the AMQP link did not come up', { retryable: false })
    );
  }

  /** Calls `check` once a second, and gives its first truthy result. */
  async within<T>(seconds: number, check: () => T | Promise<T>): Promise<T> {
    let found = await check();
    for (let waited = 0; !found && waited < seconds; waited++) {
      await this.parts.wait(SECOND_MS);
      found = await check();
    }
    return found;
  }

  async cleanUp(): Promise<Verdict[]> {
    const { connector, application } = this.parts;
    await Promise.all([this.links.close(), this.service.close()]);
    const dps = await connector.hub.accessKeys.dpsService(application);
    const verdicts = [...this.inOtherHubs].map(([id, hub]) =>
      failed(`${id} is left in ${hub}`, 'delete it in the portal'),
    );
    for (const id of this.ids) {
      const results = await Promise.allSettled([this.registry.delete(id), dps?.clearRegistration(id)]);
      for (const result of results) {
        if (result.status === 'fulfilled') continue;
        verdicts.push(failed(`${id} is left behind: ${messageOf(result.reason)}`, 'delete it in the portal'));
      }
    }
    if (verdicts.length === 0 && application.dps && !dps && this.ids.length > 0) {
      return [
        ok(
          'the devices are deleted; without dps.serviceConnectionString, DPS keeps their registration records',
        ),
      ];
    }
    return orOk(verdicts, 'no temporary device is left');
  }
}
