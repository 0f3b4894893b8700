import { LRUCache } from 'lru-cache';
import { SharedRuns } from '../../helpers/concurrency';
import { reasonOf, toConnectorError } from '../../helpers/errors';
import { upTo } from '../../helpers/lazy';
import type { Log } from '../../helpers/log';
import { type Clock, MINUTE_MS, SECOND_MS, withDeadline } from '../../helpers/time';
import { type TtsApi, TtsError } from '../../systems/tts/api';
import { type Attributes, attributesOf, sameAttributes, versionIdsOf } from '../../systems/tts/attributes';
import type { TtsMessage } from '../../systems/tts/message';
import { readApplicationAttributes, readDevice } from '../../systems/tts/registry';
import type { Application } from '../config/settings';
import { type Directory, STORAGE_PATIENCE_MS } from './directory';
import { decidesForItself, policyOf } from './policy';
import { deviceKey, type DeviceRecord, newRecord } from './record';

const LOOKUP_TIMEOUT_MS = 3 * SECOND_MS;

interface Parts {
  directory: Directory;
  /** Absent for an application without a TTS registry. */
  apiOf(application: Application): TtsApi | undefined;
  clock: Clock;
  log: Log;
}

/** Any other 404 may only mean a wrong registryUrl. */
const isNoSuchDevice = (error: unknown): boolean =>
  error instanceof TtsError && error.errorName === 'end_device_not_found';

/** What a message says of its device. TTS sends attributes from 3.34 on, and only when there are any. */
function factsOf(message: TtsMessage): Pick<DeviceRecord, 'devEui' | 'attributesInMessages' | 'versionIds'> {
  const inner = message.uplink_message ?? message.join_accept;
  return {
    devEui: message.end_device_ids.dev_eui ?? undefined,
    attributesInMessages: inner?.attributes ? attributesOf(inner.attributes) : undefined,
    versionIds: versionIdsOf(inner?.version_ids),
  };
}

/** Brings a device's record up to date with a message, so that its attributes count from the first uplink. */
export class Admission {
  private readonly admissions = new SharedRuns<DeviceRecord>();
  private readonly applications = new Map<string, { atMs: number; attributes: Promise<Attributes> }>();

  /** Spares the registry a call for each stored message of a device that is not served. */
  private readonly unserved: LRUCache<string, true>;

  constructor(private readonly parts: Parts) {
    this.unserved = new LRUCache({ ...upTo(10_000), ttl: MINUTE_MS, ttlResolution: 0, perf: parts.clock });
  }

  async admit(application: Application, message: TtsMessage): Promise<DeviceRecord> {
    const { directory } = this.parts;
    const ref = { application: application.id, device: message.end_device_ids.device_id };
    let record = directory.warm(ref) ?? (await directory.get(ref));
    if (!record || record.removed) {
      const known = record;
      record = await this.admissions.run(deviceKey(ref), () => this.meet(application, message, known));
    }
    const { devEui = record.devEui, attributesInMessages: said } = factsOf(message);
    const news = said && !(record.attributesInMessages && sameAttributes(said, record.attributesInMessages));
    const firstServed = !record.everEnabled && !policyOf(application, record).whyNot;
    if (!news && !firstServed && devEui === record.devEui) return record;
    const facts = { devEui, ...(news && { attributes: said, attributesInMessages: said }) };
    const saved = this.save(application, record, facts);
    if (!record.everEnabled) return saved;
    // The next message brings the same news, so a device that we serve need not wait for Storage.
    const unsaved = { ...record, ...facts };
    return withDeadline(saved, STORAGE_PATIENCE_MS, 'Storage').catch(() => unsaved);
  }

  /**
   * For a message that may be days old. It changes no record of a served device. Of any other, only the registry
   * can say whether it has since been switched on, or deleted.
   */
  async admitOld(application: Application, message: TtsMessage): Promise<DeviceRecord> {
    const ref = { application: application.id, device: message.end_device_ids.device_id };
    const record = await this.parts.directory.get(ref);
    const known = record ?? { ...newRecord(ref), removed: true };
    if (!policyOf(application, known).whyNot || this.unserved.has(deviceKey(ref))) return known;
    const facts = record ? { end_device_ids: message.end_device_ids } : message;
    const met = await this.admissions.run(deviceKey(ref), () =>
      this.meet(application, facts, known, { canWait: true }),
    );
    if (policyOf(application, met).whyNot) this.unserved.set(deviceKey(ref), true);
    return met;
  }

  /** A new device, or one that speaks after its removal: the registry knows best. */
  private async meet(
    application: Application,
    message: TtsMessage,
    known?: DeviceRecord,
    { canWait = false } = {},
  ): Promise<DeviceRecord> {
    const ref = { application: application.id, device: message.end_device_ids.device_id };
    const facts = factsOf(message);
    const api = this.parts.apiOf(application);
    const [own, shared] = await Promise.allSettled([
      api && (known !== undefined || !facts.attributesInMessages)
        ? readDevice(api, ref.device, LOOKUP_TIMEOUT_MS)
        : undefined,
      api ? this.applicationAttributes(api) : {},
    ]);
    if (known && own.status === 'rejected' && isNoSuchDevice(own.reason)) return known;
    const found = {
      ...facts,
      attributes: facts.attributesInMessages ?? known?.attributes ?? {},
      ...(own.status === 'fulfilled' && own.value),
      applicationAttributes:
        shared.status === 'fulfilled' ? shared.value : (known?.applicationAttributes ?? {}),
      removed: undefined,
    };
    const failure = [own, shared].find((result) => result.status === 'rejected');
    if (failure && !isNoSuchDevice(failure.reason)) {
      // Without the registry, the configuration may let an uplink through but may not drop one.
      const error = toConnectorError(failure.reason);
      const dropsOnAGuess = policyOf(application, found).whyNot && !decidesForItself(found.attributes);
      if ((canWait || dropsOnAGuess) && error.retryable && error.code !== 'tts_forbidden') throw error;
      this.parts.log.warn('attributes_not_read', { ...ref, ...reasonOf(error) });
    }
    return this.save(application, ref, { ...found, devEui: found.devEui ?? facts.devEui });
  }

  private async save(
    application: Application,
    ref: Pick<DeviceRecord, 'application' | 'device'>,
    facts: Partial<DeviceRecord>,
  ): Promise<DeviceRecord> {
    const record = await this.parts.directory.update(ref, (current) => {
      const next = { ...current, ...facts };
      return policyOf(application, next).whyNot ? next : { ...next, everEnabled: true };
    });
    for (const message of policyOf(application, record).warnings) {
      this.parts.log.warn('attribute_unreadable', {
        application: ref.application,
        device: ref.device,
        message,
      });
    }
    return record;
  }

  /** Read at most once a minute, however many new devices speak. */
  private applicationAttributes(api: TtsApi): Promise<Attributes> {
    const { id } = api.application;
    const nowMs = this.parts.clock.now();
    const known = this.applications.get(id);
    if (known && nowMs - known.atMs < MINUTE_MS) return known.attributes;
    const attributes = readApplicationAttributes(api, LOOKUP_TIMEOUT_MS);
    this.applications.set(id, { atMs: nowMs, attributes });
    attributes.catch(() => this.applications.delete(id));
    return attributes;
  }
}
