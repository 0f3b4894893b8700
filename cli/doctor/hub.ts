import type { Connector } from '../../shared/connector';
import type { Application } from '../../shared/features/config/settings';
import { azureIdOf } from '../../shared/features/devices/policy';
import { ConnectorError, hasCode, memberOf, messageOf } from '../../shared/helpers/errors';
import { type Json, tryParseJson } from '../../shared/helpers/json';
import type { PolicyConnection } from '../../shared/systems/azure/connection-string';
import { causeOf, HttpsError } from '../../shared/systems/azure/hub-causes';
import { HUB_API_VERSION, policyToken, TOKEN_LIFE_MS } from '../../shared/systems/azure/identity';
import { failed, ok, orOk, unchecked, type Verdict, warning } from './findings';
import type { SampledDevice } from './tts';

type Parts = Pick<Connector, 'pool' | 'clock' | 'inbox'>;

const WITHOUT_DEVICE_CONNECT = ['service', 'registryRead', 'registryReadWrite'];
const BETTER_POLICY =
  'use a policy with DeviceConnect, RegistryWrite and ServiceConnect, and copy its connection string anew';

interface Answer {
  allowed: boolean;
  /** The hub answered that its tier lacks the feature. */
  basicTier: boolean;
  body: Json | undefined;
}

/** Learns a policy's rights and the hub's tier from calls that change nothing. */
export class HubChecks {
  /** Whether the hub has accepted the policy's token for any device. */
  private connectsDevices = false;
  private twin: Answer | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly application: Application,
    private readonly policy: PolicyConnection,
  ) {}

  async rights(sampled: SampledDevice[]): Promise<Verdict[]> {
    const { hub, commands, onRemoved, devicesFromAzure } = this.application;
    const name = `the policy ${this.policy.keyName}`;
    const listing = await this.ask('/devices?top=10&');
    this.twin = await this.ask('/twins/ttn-azure-check?');
    const verdicts = hub ? await this.deviceConnect(name, listing, sampled) : [];
    if (verdicts.length > 0) return verdicts;
    if (!listing.allowed && !this.twin.allowed && !this.connectsDevices) {
      return [
        failed(
          `${this.policy.host} refuses ${name}: its key is wrong, or it has no service right`,
          BETTER_POLICY,
        ),
      ];
    }
    if (commands.feedback && !this.twin.allowed) {
      verdicts.push(failed(`${name} lacks ServiceConnect, which commands.feedback needs`, BETTER_POLICY));
    }
    if (devicesFromAzure.enabled && !this.twin.allowed) {
      verdicts.push(failed(`${name} lacks ServiceConnect, which devicesFromAzure needs`, BETTER_POLICY));
    }
    if (!listing.allowed && onRemoved !== 'keep') {
      verdicts.push(failed(`${name} lacks RegistryWrite, which onRemoved needs`, BETTER_POLICY));
    } else if (!listing.allowed && hub) {
      verdicts.push(
        warning(`${name} lacks RegistryWrite, so each new device has to be created by hand`, BETTER_POLICY),
      );
    }
    return orOk(verdicts, `${this.policy.host} accepts ${name}`);
  }

  /** `undefined` when a wrong key cannot be told from a policy whose only right is DeviceConnect. */
  async acceptsKey(): Promise<boolean | undefined> {
    if ((await this.ask('/twins/ttn-azure-check?')).allowed || (await this.ask('/devices?top=1&')).allowed)
      return true;
    return ['iothubowner', ...WITHOUT_DEVICE_CONNECT].includes(this.policy.keyName) ? false : undefined;
  }

  tier(): Verdict {
    if (!this.twin?.allowed) return unchecked('it takes a policy with ServiceConnect');
    if (!this.twin.basicTier) return ok('the hub has commands and twins');
    if (this.application.devicesFromAzure.enabled) {
      return failed(
        'the hub is on a Basic tier, which has no twins to tag',
        'move it to a Standard tier, or switch devicesFromAzure.enabled off',
      );
    }
    return this.application.commands.mode === 'off'
      ? ok('the hub is on a Basic tier, and commands are off')
      : failed(
          'the hub is on a Basic tier, which has no commands',
          'move it to a Standard tier, or set commands.mode to off',
        );
  }

  /** The hub answers alike for a missing right and a missing device, so this check needs a device that exists. */
  private async deviceConnect(name: string, listing: Answer, sampled: SampledDevice[]): Promise<Verdict[]> {
    const { id: application, deviceId: template } = this.application;
    const lacking = failed(`${name} lacks DeviceConnect`, BETTER_POLICY);
    if (WITHOUT_DEVICE_CONNECT.includes(this.policy.keyName)) return [lacking];
    const ids = listing.allowed
      ? (Array.isArray(listing.body) ? listing.body : [])
          .filter((device) => memberOf(device, 'status') === 'enabled')
          .map((device) => String(memberOf(device, 'deviceId')))
      : sampled
          .filter(({ devEui }) => devEui !== undefined || !template.includes('{devEui}'))
          .map((device) => azureIdOf(template, { application, ...device }));
    for (const deviceId of ids.slice(0, 10)) if (await this.acceptsDevice(deviceId)) return [];
    if (listing.allowed) return ids.length > 0 ? [lacking] : [];
    if (ids.length === 0 && this.policy.keyName !== 'iothubowner') {
      return [unchecked(`${name} cannot read the registry, and there is no device to try it with`)];
    }
    const message = `${this.policy.host} refuses ${name}: its key is wrong, or the hub lacks the devices and it may not create them`;
    return [failed(message, BETTER_POLICY)];
  }

  private async acceptsDevice(deviceId: string): Promise<boolean> {
    const { host: hub, key, keyName } = this.policy;
    const identity = { hub, amqpPort: 0, deviceId, key, keyName };
    try {
      await this.parts.inbox.probe(identity);
    } catch (error) {
      if (hasCode(error, 'device_unknown', 'device_disabled')) return false;
      if (!hasCode(error, 'hub_tier', 'hub_refused')) throw error;
    }
    this.connectsDevices = true;
    return true;
  }

  private async ask(pathAndQuery: string): Promise<Answer> {
    const { pool, clock } = this.parts;
    const { host } = this.policy;
    const authorization = policyToken(this.policy, clock.now() + TOKEN_LIFE_MS);
    const unusable = (why: string): ConnectorError => new ConnectorError('hub_unreachable', `${host} ${why}`);
    const answer = await pool
      .request(host, 'GET', `${pathAndQuery}api-version=${HUB_API_VERSION}`, { authorization })
      .catch((error: unknown) => {
        throw unusable(`cannot be reached: ${messageOf(error)}`);
      });
    const { status, body } = answer;
    const cause = status < 300 ? undefined : causeOf(new HttpsError(answer).details);
    if (cause === 'throttled' || cause === 'temporary' || status >= 500) throw unusable(`answers ${status}`);
    if (cause === 'quota') throw unusable('has spent its daily quota');
    const basicTier = cause === 'tier';
    const allowed = basicTier || (status !== 401 && status !== 403);
    return { allowed, basicTier, body: tryParseJson(body.toString()) };
  }
}
