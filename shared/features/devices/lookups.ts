import { ConnectorError, toConnectorError } from '../../helpers/errors';
import { type Clock, MINUTE_MS, SECOND_MS } from '../../helpers/time';
import type { TtsApi } from '../../systems/tts/api';
import type { Attributes } from '../../systems/tts/attributes';
import { findDevice, readApplicationAttributes, type RegistryDevice } from '../../systems/tts/registry';

const TIMEOUT_MS = 3 * SECOND_MS;
const RECHECKS_PER_SECOND = 5;

/** A wrong address or key is mended sooner or later, so what asks must wait for that. */
function waitable(thrown: unknown): never {
  const error = toConnectorError(thrown);
  throw error.retryable ? error : new ConnectorError(error.code, error.message, { retryable: true });
}

/** The questions to a TTS registry that an uplink waits for. */
export class Lookups {
  private readonly applications = new Map<string, { atMs: number; attributes: Promise<Attributes> }>();

  private readonly rechecks = new Map<string, { second: number; count: number }>();

  constructor(private readonly clock: Clock) {}

  device(api: TtsApi, device: string): Promise<RegistryDevice | undefined> {
    return findDevice(api, device, TIMEOUT_MS).catch(waitable);
  }

  /** Whether a device that is switched off may be asked about now. A large fleet of them must not use up TTS's rate limit. */
  mayRecheck({ application: { id } }: TtsApi): boolean {
    const second = Math.floor(this.clock.now() / SECOND_MS);
    const last = this.rechecks.get(id);
    const count = last?.second === second ? last.count + 1 : 1;
    this.rechecks.set(id, { second, count });
    return count <= RECHECKS_PER_SECOND;
  }

  /** Read at most once in `maxAgeMs`, however many new devices speak. The result need not be awaited. */
  applicationAttributes(api: TtsApi, maxAgeMs = MINUTE_MS): Promise<Attributes> {
    const { id } = api.application;
    const nowMs = this.clock.now();
    const known = this.applications.get(id);
    if (known && nowMs - known.atMs < maxAgeMs) return known.attributes;
    const attributes = readApplicationAttributes(api, TIMEOUT_MS).catch(waitable);
    this.applications.set(id, { atMs: nowMs, attributes });
    attributes.catch(() => this.applications.delete(id));
    return attributes;
  }
}
