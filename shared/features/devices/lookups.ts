import { cached } from '../../helpers/cache';
import { ConnectorError, toConnectorError } from '../../helpers/errors';
import { RateLimiter } from '../../helpers/rate-limiter';
import { type Clock, MINUTE_MS, SECOND_MS } from '../../helpers/time';
import type { Attributes } from '../../systems/tts/attributes';
import type { RegistryDevice } from '../../systems/tts/registry';
import type { Application } from '../config/settings';
import type { Registry } from './registry';

const TIMEOUT_MS = 3 * SECOND_MS;
const RECHECKS_PER_SECOND = 5;

/** A wrong address or key is mended sooner or later, so the caller must wait for that. */
function asRetryable(thrown: unknown): never {
  const error = toConnectorError(thrown);
  throw error.retryable ? error : new ConnectorError(error.code, error.message, { retryable: true });
}

/** The calls to a registry that an uplink waits for. */
export class Lookups {
  private readonly applications = new Map<string, { atMs: number; attributes: Promise<Attributes> }>();
  private readonly rechecks = new Map<string, RateLimiter>();

  constructor(
    readonly registryOf: (application: Application) => Registry | undefined,
    private readonly clock: Clock,
  ) {}

  device(application: Application, device: string): Promise<RegistryDevice | undefined> {
    return this.requireRegistry(application).device(device, TIMEOUT_MS).catch(asRetryable);
  }

  /** Whether a device that is switched off may be looked up now. A large fleet of them must not use up TTS's rate limit. */
  mayRecheck({ id }: Application): boolean {
    const limiter = cached(
      this.rechecks,
      id,
      () => new RateLimiter(this.clock, RECHECKS_PER_SECOND, RECHECKS_PER_SECOND),
    );
    return limiter.reserve(0) !== undefined;
  }

  /** Read at most once in `maxAgeMs`, however many new devices speak. The result need not be awaited. */
  applicationAttributes(application: Application, maxAgeMs = MINUTE_MS): Promise<Attributes> {
    const { id } = application;
    const nowMs = this.clock.now();
    const known = this.applications.get(id);
    if (known && nowMs - known.atMs < maxAgeMs) return known.attributes;
    const attributes = this.requireRegistry(application).applicationAttributes(TIMEOUT_MS).catch(asRetryable);
    this.applications.set(id, { atMs: nowMs, attributes });
    attributes.catch(() => this.applications.delete(id));
    return attributes;
  }

  private requireRegistry(application: Application): Registry {
    const registry = this.registryOf(application);
    if (registry) return registry;
    throw new ConnectorError('no_api_key', `applications.${application.id}.apiKey is not set`);
  }
}
