import { randomUUID } from 'node:crypto';
import { tryParseJson } from '../../helpers/json';
import { type Clock, withDeadline } from '../../helpers/time';
import type { PolicyConnection } from './connection-string';
import { type HttpMethod, type HttpsPool, REQUEST_TIMEOUT_MS } from './https-pool';
import { causeOf, detailsOf, HttpsError, type HubCause } from './hub-causes';
import { policyToken, splitHost, TOKEN_LIFE_MS, USER_AGENT } from './identity';

/** What it takes to call the service API of a hub or of DPS. */
export class PolicyAccess {
  constructor(
    readonly policy: PolicyConnection,
    readonly pool: HttpsPool,
    readonly clock: Clock,
  ) {}
}

/** Gives `undefined` where the call fails with one of these statuses or causes. */
export function unless<T>(expected: (number | HubCause)[], call: Promise<T>): Promise<T | undefined> {
  return call.catch((error: unknown) => {
    const details = detailsOf(error);
    if (expected.some((each) => each === details?.status || each === causeOf(details))) return undefined;
    throw error;
  });
}

/** Each SDK types `rest` as a class that it does not export, and calls only its `executeApiCall`. */
type ClientClass<Client> = new (
  config: { host: string; sharedAccessSignature: string },
  rest: never,
) => Client;

/** The last argument is a callback. */
type ApiCall = [method: HttpMethod, path: string, headers: object | null, body: unknown, ...more: unknown[]];

/**
 * Runs `work` on a service SDK's client. Its constructor is given a REST client on the pool, because the SDK's own
 * has neither a deadline nor a port. A status of 300 or more is thrown as an `HttpsError`.
 */
export function withPolicyClient<Client, T>(
  { policy, pool, clock }: PolicyAccess,
  clientClass: ClientClass<Client>,
  work: (client: Client) => Promise<T>,
  timeoutMs = REQUEST_TIMEOUT_MS,
): Promise<T> {
  const host = splitHost(policy.host).hostname;
  const token = policyToken(policy, clock.now() + TOKEN_LIFE_MS);
  async function request([method, path, headers, body]: ApiCall): Promise<unknown> {
    const signed = { ...headers, Authorization: token, 'Request-Id': randomUUID(), 'User-Agent': USER_AGENT };
    const sent = body ? JSON.stringify(body) : undefined;
    const answer = await pool.request(policy.host, method, path, signed, sent, timeoutMs);
    if (answer.status >= 300) throw new HttpsError(answer);
    const result = tryParseJson(answer.body.toString());
    // The body may hold keys, so the error does not quote it.
    if (result === undefined && answer.body.length > 0) throw new Error('the answer is not JSON');
    return result;
  }
  const call = new Promise<T>((resolve, reject) => {
    function executeApiCall(...apiCall: ApiCall): void {
      const done = apiCall.at(-1) as (error: unknown, body?: unknown) => void;
      // The SDKs build their models inside the callback, which throws on an unexpected body.
      request(apiCall)
        .then((result) => done(null, result), done)
        .catch(reject);
    }
    // The work starts after the deadline below is set, so that a silent service is reported as a timeout.
    Promise.resolve(new clientClass({ host, sharedAccessSignature: token }, { executeApiCall } as never))
      .then(work)
      .then(resolve, reject);
  });
  return withDeadline(call, timeoutMs, host);
}
