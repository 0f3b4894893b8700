import { RestApiClient } from 'azure-iot-http-base';
import { Registry } from 'azure-iothub';
import type { PolicyConnection } from '../config/credentials';
import { ConnectorError, memberOf, messageOf } from '../errors';
import { type Clock, HOUR_MS, withDeadline } from '../time';
import { type HttpsPool, REQUEST_TIMEOUT_MS } from './https-pool';
import { sharedAccessSignature, splitHost } from './identity';

const statusOf = (error: unknown): unknown => memberOf(memberOf(error, 'response'), 'statusCode');

/** A hub's identity registry, through one shared access policy. */
export class HubRegistry {
  constructor(
    private readonly policy: PolicyConnection,
    private readonly pool: HttpsPool,
    private readonly clock: Clock,
  ) {}

  /** A device that is already there is left as it is. */
  async create(deviceId: string): Promise<void> {
    await this.call(`create ${deviceId}`, (registry) =>
      registry.create({ deviceId, status: 'enabled' }).catch((error: unknown) => {
        if (statusOf(error) !== 409) throw error;
      }),
    );
  }

  private async call<T>(what: string, work: (registry: Registry) => Promise<T>): Promise<T> {
    const { host, keyName } = this.policy;
    const { hostname } = splitHost(host);
    const config = {
      host: hostname,
      sharedAccessSignature: sharedAccessSignature(hostname, this.policy, this.clock.now() + HOUR_MS),
    };
    const rest = new RestApiClient(config, 'ttn-azure-connector');
    const registry = new Registry(config, rest as unknown as ConstructorParameters<typeof Registry>[1]);
    // The constructor above sets an agent of its own.
    rest.setOptions({ http: { agent: this.pool.agentFor(host) } });
    try {
      return await withDeadline(work(registry), REQUEST_TIMEOUT_MS, 'the registry');
    } catch (error) {
      const status = statusOf(error);
      if (status === 401 || status === 403) {
        const message = `the policy ${keyName} of ${host} may not ${what}: do that by hand, or use a policy with RegistryWrite and DeviceConnect (if it has both, its key is wrong)`;
        throw new ConnectorError('registry_forbidden', message, { retryable: true });
      }
      const code = status === 429 ? 'hub_throttled' : 'hub_unreachable';
      throw new ConnectorError(code, `${host} could not ${what}: ${messageOf(error)}`, { retryable: true });
    }
  }
}
