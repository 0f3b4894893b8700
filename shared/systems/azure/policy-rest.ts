import { Http, RestApiClient } from 'azure-iot-http-base';
import { memberOf } from '../../helpers/errors';
import { type Clock, HOUR_MS, withDeadline } from '../../helpers/time';
import type { PolicyConnection } from './connection-string';
import { type HttpsPool, REQUEST_TIMEOUT_MS } from './https-pool';
import { sharedAccessSignature, splitHost } from './identity';

export const statusOf = (error: unknown): unknown => memberOf(memberOf(error, 'response'), 'statusCode');

/** Gives `undefined` where the service answers `status`. */
export function unless<T>(status: number, call: Promise<T>): Promise<T | undefined> {
  return call.catch((error: unknown) => {
    if (statusOf(error) !== status) throw error;
    return undefined;
  });
}

/** The SDKs build their models inside the response handler, where a throw would end the process. */
function guardedHttp(onThrow: (error: unknown) => void): Http {
  const http = new Http();
  const build = http.buildRequest.bind(http) as (...given: unknown[]) => ReturnType<Http['buildRequest']>;
  const guard =
    (handler: (...answer: unknown[]) => void) =>
    (...answer: unknown[]): void => {
      try {
        handler(...answer);
      } catch (error) {
        onThrow(error);
      }
    };
  http.buildRequest = (...given: unknown[]) =>
    build(...given.map((each) => (typeof each === 'function' ? guard(each as () => void) : each)));
  return http;
}

/** Each SDK declares its own copy of RestApiClient, which the compiler tells apart. */
type ClientClass<Client> = new (
  config: { host: string; sharedAccessSignature: string },
  rest: never,
) => Client;

/** Runs `work` on a service SDK's client, signed by `policy`, over the pool and within the deadline. */
export function withPolicyClient<Client, T>(
  { policy, pool, clock }: { policy: PolicyConnection; pool: HttpsPool; clock: Clock },
  clientClass: ClientClass<Client>,
  work: (client: Client) => Promise<T>,
): Promise<T> {
  const { hostname } = splitHost(policy.host);
  const config = {
    host: hostname,
    sharedAccessSignature: sharedAccessSignature(hostname, policy, clock.now() + HOUR_MS),
  };
  const call = new Promise<T>((resolve, reject) => {
    const rest = new RestApiClient(config, 'ttn-azure-connector', guardedHttp(reject));
    const client = new clientClass(config, rest as never);
    // The constructor above may set an agent of its own.
    rest.setOptions({ http: { agent: pool.agentFor(policy.host) } });
    work(client).then(resolve, reject);
  });
  return withDeadline(call, REQUEST_TIMEOUT_MS, hostname);
}
