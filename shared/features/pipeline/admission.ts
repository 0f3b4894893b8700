import { boundedCache, type Cache } from '../../helpers/cache';
import { SingleFlight } from '../../helpers/concurrency';
import { ConnectorError, reasonOf } from '../../helpers/errors';
import { MINUTE_MS, SECOND_MS, withDeadline } from '../../helpers/time';
import { attributesOf, sameAttributes, versionIdsOf } from '../../systems/tts/attributes';
import type { Application } from '../config/settings';
import { STORAGE_TIMEOUT_MS } from '../devices/directory';
import type { DeviceParts } from '../devices/parts';
import { decidesForItself, policyOf } from '../devices/policy';
import { isNamedByEui } from '../devices/recipient';
import {
  confirmed,
  deviceKey,
  type DeviceRecord,
  type DeviceRef,
  hasLeft,
  newRecord,
} from '../devices/record';
import { type Arrival, isLive, isRecovered, senderOf, sentAtMsOf } from './arrival';

/** Within the default forward deadline. */
const REGISTRY_TIMEOUT_MS = 1500;

type Change = (record: DeviceRecord) => DeviceRecord;

/** A device that an earlier release or our own subscription has brought is served until the sync has looked it up. */
function isKnown({ destination, networkServer }: Application, record: DeviceRecord): boolean {
  const needsNoAssignment = !destination.hasIdentities || networkServer.subscribes;
  return (
    !hasLeft(record) &&
    Boolean(record.listed ?? record.assignment ?? (needsNoAssignment && record.everEnabled))
  );
}

function hasOtherEui({ devEui }: DeviceRecord, { message }: Arrival): boolean {
  const said = message.end_device_ids.dev_eui;
  return Boolean(said) && said !== devEui && said?.toUpperCase() !== devEui?.toUpperCase();
}

/** With the message's attributes, if they have changed. TTS sends them from 3.34 on, and only when there are any. */
function withAttributes(record: DeviceRecord, arrival: Arrival): DeviceRecord {
  const { message } = arrival;
  const given = (message.uplink_message ?? message.join_accept)?.attributes;
  if (!given) return record;
  const atMs = sentAtMsOf(arrival);
  if (atMs < (record.factsAtMs ?? 0)) return record;
  const said = attributesOf(given);
  if (record.attributesInMessages && sameAttributes(said, record.attributesInMessages)) return record;
  return { ...record, attributes: said, attributesInMessages: said, factsAtMs: atMs };
}

/** With no registry to ask, a message is all that there is to go by. */
function trustMessage(record: DeviceRecord, arrival: Arrival): DeviceRecord {
  const { message } = arrival;
  const atMs = sentAtMsOf(arrival);
  const next = withAttributes(record, arrival);
  const isNew = record.revision === 0 || hasLeft(record);
  if (!isNew && (!hasOtherEui(record, arrival) || atMs < (record.factsAtMs ?? 0))) return next;
  const versionIds = versionIdsOf((message.uplink_message ?? message.join_accept)?.version_ids);
  const devEui = message.end_device_ids.dev_eui ?? undefined;
  return { ...confirmed(next), listed: record.listed, devEui, versionIds, factsAtMs: atMs };
}

/** Finds a message's device. Only the registry makes a device, and says what its DevEUI is. */
export class Admission {
  private readonly running = new SingleFlight<DeviceRecord>();
  /** Spares the registry a call for each stored message of a device that is not served. */
  private readonly unserved: Cache<DeviceRecord>;
  private readonly newestAtMs = new WeakMap<DeviceRecord, number>();

  constructor(private readonly parts: DeviceParts) {
    this.unserved = boundedCache(10_000, { lasts: { ms: MINUTE_MS, clock: parts.clock } });
  }

  /** An id that the registry does not know is given as removed, and leaves no record. */
  async admit(application: Application, arrival: Arrival): Promise<DeviceRecord> {
    const { directory } = this.parts;
    const ref = senderOf(arrival);
    const record = directory.warm(ref) ?? (await directory.get(ref)) ?? newRecord(ref);
    const isOutdated = this.isOutdated(record, arrival);
    if (!application.networkServer.hasRegistry)
      return isOutdated
        ? record
        : this.update(application, record, (current) => trustMessage(current, arrival));
    if (!isKnown(application, record)) return this.lookUpUnknown(application, record, arrival);
    if (hasOtherEui(record, arrival)) return this.checkEui(application, record, arrival);
    // An old message changes no record.
    const isCurrent = isLive(arrival.origin) && !isOutdated;
    const known = isCurrent
      ? await this.update(application, record, (current) => withAttributes(current, arrival))
      : record;
    if (!policyOf(application, known).whyNot) return known;
    // Only the registry can say whether the device has been switched on since.
    if (isCurrent && !(await this.isSwitchedOn(application, known))) return known;
    return this.lookUpUnknown(application, known, arrival);
  }

  /** Writes nothing. A registry that does not answer counts as a no, so that devices that are off fill no queue. */
  private async isSwitchedOn(application: Application, { device }: DeviceRef): Promise<boolean> {
    const { lookups } = this.parts;
    if (!lookups.mayRecheck(application)) return false;
    const asking = Promise.all([
      lookups.device(application, device),
      lookups.applicationAttributes(application, SECOND_MS),
    ]);
    const answers = await withDeadline(asking, REGISTRY_TIMEOUT_MS, 'the registry').catch(() => undefined);
    const [own, applicationAttributes = {}] = answers ?? [];
    return own !== undefined && !policyOf(application, { ...own, applicationAttributes }).whyNot;
  }

  private async lookUpUnknown(
    application: Application,
    record: DeviceRecord,
    arrival: Arrival,
  ): Promise<DeviceRecord> {
    const isStored = isRecovered(arrival.origin);
    const remembered = isStored && this.unserved.get(deviceKey(record));
    if (remembered && remembered.revision >= record.revision) return remembered;
    const found = await this.lookUp(application, record, arrival);
    if (isStored && policyOf(application, found).whyNot) this.unserved.set(deviceKey(record), found);
    return found;
  }

  /** The device may have been made anew under its id. That matters most where the DevEUI names it in Azure. */
  private async checkEui(
    application: Application,
    record: DeviceRecord,
    arrival: Arrival,
  ): Promise<DeviceRecord> {
    const lookup = this.lookUp(application, record, arrival);
    if (!isNamedByEui(application)) return lookup.catch(() => record);
    const found = await lookup;
    if (hasLeft(found) || !hasOtherEui(found, arrival)) return found;
    throw new ConnectorError(
      'other_dev_eui',
      `the message's DevEUI is not the one that ${deviceKey(found)} has in the registry`,
    );
  }

  /** A message that only repeats the attributes is not written down, but still makes an earlier message outdated. */
  private isOutdated(record: DeviceRecord, arrival: Arrival): boolean {
    const atMs = sentAtMsOf(arrival);
    if (atMs < (this.newestAtMs.get(record) ?? 0)) return true;
    this.newestAtMs.set(record, atMs);
    return false;
  }

  /** Makes no call unless the message changes the record. */
  private update(
    application: Application,
    record: DeviceRecord,
    change: Change,
  ): DeviceRecord | Promise<DeviceRecord> {
    const next = change(record);
    const firstServed = !record.everEnabled && !policyOf(application, next).whyNot;
    if (next === record && !firstServed) return record;
    const saved = this.save(application, record, change);
    // The next message brings the same change, so a device that we serve need not wait for Storage.
    return record.everEnabled ? withDeadline(saved, STORAGE_TIMEOUT_MS, 'Storage').catch(() => next) : saved;
  }

  /** Throws while the registry cannot say, so that the message waits. */
  private lookUp(application: Application, record: DeviceRecord, arrival: Arrival): Promise<DeviceRecord> {
    const { lookups, clock, log } = this.parts;
    return this.running.run(deviceKey(record), async () => {
      const askedAtMs = clock.now();
      const reading = lookups.applicationAttributes(application);
      const own = await lookups.device(application, record.device).catch((error: unknown) => {
        // The MQTT source works where the REST API is out of reach, but drops no uplink on a guess.
        const guess = trustMessage(record, arrival);
        if (
          arrival.origin.kind !== 'subscription' ||
          (policyOf(application, guess).whyNot && !decidesForItself(guess.attributes))
        )
          throw error;
        log.warn('attributes_not_read', { ...senderOf(arrival), ...reasonOf(error) });
        return 'unreachable' as const;
      });
      if (own === 'unreachable')
        return this.save(application, record, (current) => trustMessage(current, arrival));
      if (!own) return { ...record, removed: true };
      const applicationAttributes = await reading.catch((error: unknown) => {
        // The configuration may let an uplink through in their place, but may not drop one.
        const guess = policyOf(application, { ...own, applicationAttributes: record.applicationAttributes });
        if (guess.whyNot && !decidesForItself(own.attributes)) throw error;
        log.warn('attributes_not_read', { ...senderOf(arrival), ...reasonOf(error) });
        return record.applicationAttributes;
      });
      return this.save(application, record, (current) => ({
        ...confirmed(isLive(arrival.origin) ? withAttributes(current, arrival) : current),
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
