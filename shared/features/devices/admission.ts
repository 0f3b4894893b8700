import { LRUCache } from 'lru-cache';
import { SingleFlight } from '../../helpers/concurrency';
import { ConnectorError, reasonOf } from '../../helpers/errors';
import { upTo } from '../../helpers/lazy';
import type { Log } from '../../helpers/log';
import { type Clock, MINUTE_MS, SECOND_MS, withDeadline } from '../../helpers/time';
import type { TtsApi } from '../../systems/tts/api';
import { attributesOf, sameAttributes, versionIdsOf } from '../../systems/tts/attributes';
import type { TtsMessage } from '../../systems/tts/message';
import type { Application } from '../config/settings';
import { type Directory, STORAGE_PATIENCE_MS } from './directory';
import type { Lookups } from './lookups';
import { decidesForItself, policyOf } from './policy';
import { isNamedByEui } from './recipient';
import { confirmed, deviceKey, type DeviceRecord, type DeviceRef, hasLeft, newRecord } from './record';

/** Within the default forward deadline. */
const REGISTRY_PATIENCE_MS = 1500;

interface Parts {
  directory: Directory;
  lookups: Lookups;
  /** Absent for an application without a TTS registry. */
  apiOf(application: Application): TtsApi | undefined;
  clock: Clock;
  log: Log;
}

export interface Heard {
  message: TtsMessage;
  /** When TTS received it. */
  atMs: number;
  way: 'live' | 'queued' | 'recovered';
  /** It came over our own connection to TTS, so no holder of a webhook secret has made it up. */
  isFromTts: boolean;
}

type Change = (record: DeviceRecord) => DeviceRecord;

const refOf = ({ id }: Application, { message }: Heard): DeviceRef => ({
  application: id,
  device: message.end_device_ids.device_id,
});

/** Unconfirmed, it is served until the sync has looked it up: an earlier release or TTS's own MQTT has brought it. */
function isKnown({ broker, source }: Application, record: DeviceRecord): boolean {
  const needsNoAssignment = broker !== undefined || source === 'mqtt';
  return (
    !hasLeft(record) &&
    Boolean(record.listed ?? record.assignment ?? (needsNoAssignment && record.everEnabled))
  );
}

function hasOtherEui({ devEui }: DeviceRecord, { message }: Heard): boolean {
  const said = message.end_device_ids.dev_eui;
  return Boolean(said) && said !== devEui && said?.toUpperCase() !== devEui?.toUpperCase();
}

/** With the message's attributes, if they are news. TTS sends them from 3.34 on, and only when there are any. */
function withAttributes(record: DeviceRecord, { message, atMs }: Heard): DeviceRecord {
  const given = (message.uplink_message ?? message.join_accept)?.attributes;
  if (!given || atMs < (record.factsAtMs ?? 0)) return record;
  const said = attributesOf(given);
  if (record.attributesInMessages && sameAttributes(said, record.attributesInMessages)) return record;
  return { ...record, attributes: said, attributesInMessages: said, factsAtMs: atMs };
}

/** With no registry to ask, a message is all that there is to go by. */
function onItsWord(record: DeviceRecord, heard: Heard): DeviceRecord {
  const { message, atMs } = heard;
  const next = withAttributes(record, heard);
  const isNew = record.revision === 0 || hasLeft(record);
  if (!isNew && (!hasOtherEui(record, heard) || atMs < (record.factsAtMs ?? 0))) return next;
  const versionIds = versionIdsOf((message.uplink_message ?? message.join_accept)?.version_ids);
  const devEui = message.end_device_ids.dev_eui ?? undefined;
  return { ...confirmed(next), listed: record.listed, devEui, versionIds, factsAtMs: atMs };
}

/** Finds a message's device. Only the registry makes a device, and says what its DevEUI is. */
export class Admission {
  private readonly meetings = new SingleFlight<DeviceRecord>();
  /** Spares the registry a call for each stored message of a device that is not served. */
  private readonly unserved: LRUCache<string, DeviceRecord>;
  private readonly heardAtMs = new WeakMap<DeviceRecord, number>();

  constructor(private readonly parts: Parts) {
    this.unserved = new LRUCache({ ...upTo(10_000), ttl: MINUTE_MS, ttlResolution: 0, perf: parts.clock });
  }

  /** An id that the registry does not know is given as removed, and leaves no record. */
  async admit(application: Application, heard: Heard): Promise<DeviceRecord> {
    const { directory } = this.parts;
    const ref = refOf(application, heard);
    const record = directory.warm(ref) ?? (await directory.get(ref)) ?? newRecord(ref);
    const api = this.parts.apiOf(application);
    const isOvertaken = this.isOvertaken(record, heard);
    if (!api)
      return isOvertaken ? record : this.follow(application, record, (current) => onItsWord(current, heard));
    if (!isKnown(application, record)) return this.meetStranger(application, api, record, heard);
    if (hasOtherEui(record, heard)) return this.checkEui(application, api, record, heard);
    // An old message changes no record.
    const isNews = heard.way === 'live' && !isOvertaken;
    const known = isNews
      ? await this.follow(application, record, (current) => withAttributes(current, heard))
      : record;
    if (!policyOf(application, known).whyNot) return known;
    // Only the registry can say whether the device has been switched on since.
    if (isNews && !(await this.isSwitchedOn(application, api, known))) return known;
    return this.meetStranger(application, api, known, heard);
  }

  /** It writes nothing, and takes a registry that cannot say for a no, so that devices that are off fill no queue. */
  private async isSwitchedOn(application: Application, api: TtsApi, { device }: DeviceRef): Promise<boolean> {
    const { lookups } = this.parts;
    if (!lookups.mayRecheck(api)) return false;
    const asking = Promise.all([lookups.device(api, device), lookups.applicationAttributes(api, SECOND_MS)]);
    const answers = await withDeadline(asking, REGISTRY_PATIENCE_MS, 'the registry').catch(() => undefined);
    const [own, applicationAttributes = {}] = answers ?? [];
    return own !== undefined && !policyOf(application, { ...own, applicationAttributes }).whyNot;
  }

  private async meetStranger(
    application: Application,
    api: TtsApi,
    record: DeviceRecord,
    heard: Heard,
  ): Promise<DeviceRecord> {
    const isRecovered = heard.way === 'recovered';
    const remembered = isRecovered && this.unserved.get(deviceKey(record));
    if (remembered && remembered.revision >= record.revision) return remembered;
    const met = await this.meet(application, api, record, heard);
    if (isRecovered && policyOf(application, met).whyNot) this.unserved.set(deviceKey(record), met);
    return met;
  }

  /** The device may have been made anew under its id. That matters most where the DevEUI names it in Azure. */
  private async checkEui(
    application: Application,
    api: TtsApi,
    record: DeviceRecord,
    heard: Heard,
  ): Promise<DeviceRecord> {
    const meeting = this.meet(application, api, record, heard);
    if (!isNamedByEui(application)) return meeting.catch(() => record);
    const met = await meeting;
    if (hasLeft(met) || !hasOtherEui(met, heard)) return met;
    throw new ConnectorError(
      'other_dev_eui',
      `the message's DevEUI is not the one that ${deviceKey(met)} has in the registry`,
    );
  }

  /** A message that only repeats the attributes is not written down, but still makes an earlier one old. */
  private isOvertaken(record: DeviceRecord, { atMs }: Heard): boolean {
    if (atMs < (this.heardAtMs.get(record) ?? 0)) return true;
    this.heardAtMs.set(record, atMs);
    return false;
  }

  /** Makes no call unless the message brings news. */
  private async follow(
    application: Application,
    record: DeviceRecord,
    change: Change,
  ): Promise<DeviceRecord> {
    const next = change(record);
    const firstServed = !record.everEnabled && !policyOf(application, next).whyNot;
    if (next === record && !firstServed) return record;
    const saved = this.save(application, record, change);
    // The next message brings the same news, so a device that we serve need not wait for Storage.
    return record.everEnabled ? withDeadline(saved, STORAGE_PATIENCE_MS, 'Storage').catch(() => next) : saved;
  }

  /** Throws while the registry cannot say, so that the message waits. */
  private meet(
    application: Application,
    api: TtsApi,
    record: DeviceRecord,
    heard: Heard,
  ): Promise<DeviceRecord> {
    const { lookups, clock, log } = this.parts;
    return this.meetings.run(deviceKey(record), async () => {
      const askedAtMs = clock.now();
      const reading = lookups.applicationAttributes(api);
      const own = await lookups.device(api, record.device).catch((error: unknown) => {
        // The MQTT source works where the REST API is out of reach, but drops no uplink on a guess.
        const guess = onItsWord(record, heard);
        if (!heard.isFromTts || (policyOf(application, guess).whyNot && !decidesForItself(guess.attributes)))
          throw error;
        log.warn('attributes_not_read', { ...refOf(application, heard), ...reasonOf(error) });
        return 'unasked' as const;
      });
      if (own === 'unasked') return this.save(application, record, (current) => onItsWord(current, heard));
      if (!own) return { ...record, removed: true };
      const applicationAttributes = await reading.catch((error: unknown) => {
        // The configuration may let an uplink through in their place, but may not drop one.
        const guess = policyOf(application, { ...own, applicationAttributes: record.applicationAttributes });
        if (guess.whyNot && !decidesForItself(own.attributes)) throw error;
        log.warn('attributes_not_read', { ...refOf(application, heard), ...reasonOf(error) });
        return record.applicationAttributes;
      });
      return this.save(application, record, (current) => ({
        ...confirmed(heard.way === 'live' ? withAttributes(current, heard) : current),
        ...own,
        applicationAttributes,
        factsAtMs: askedAtMs,
      }));
    });
  }

  private async save(application: Application, ref: DeviceRef, change: Change): Promise<DeviceRecord> {
    const { directory, log } = this.parts;
    const record = await directory.update(ref, (current) => {
      const next = change(current);
      return policyOf(application, next).whyNot ? next : { ...next, everEnabled: true };
    });
    for (const message of policyOf(application, record).warnings)
      log.warn('attribute_unreadable', { application: ref.application, device: ref.device, message });
    return record;
  }
}
