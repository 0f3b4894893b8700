import { isDeepStrictEqual } from 'node:util';
import type { CommandParts } from '../../../features/commands/commands';
import type { ParsedCommand } from '../../../features/commands/parse';
import { describeProblems } from '../../../features/config/load';
import type { Config } from '../../../features/config/settings';
import { policyOf } from '../../../features/devices/policy';
import { recipientOf } from '../../../features/devices/recipient';
import type { DeviceRef } from '../../../features/devices/record';
import { stateKeyOf, stateTable } from '../../../features/devices/state-tables';
import { memberOf } from '../../../helpers/errors';
import { isObject, type JsonObject } from '../../../helpers/json';
import { HOUR_MS } from '../../../helpers/time';
import type { Key, Table } from '../../../systems/storage/table';
import { patched } from '../twins/patch';
import { desiredCommand, meantPropertyOf, setsAnything } from './desired-command';
import { type Notification, timeIn } from './event';
import type { Owner } from './owners';

/** As long as a cloud-to-device message lives by default. A hub keeps its events for days. */
const PUSH_WITHIN_MS = HOUR_MS;

/** Our copy of the two properties: an event holds only what was patched. */
interface Copy extends DeviceRef {
  /** The identity whose twin this is. A successor under the same TTS id may have another. */
  azureId?: string;
  desired: JsonObject;
  version: number;
  atMs: number;
}

const keyOf = (ref: DeviceRef): Key => stateKeyOf('desired', ref);

/** The time comes first, because `$version` starts again when a device is deleted and made anew. */
const isAfter = (copy: Copy | undefined, atMs: number, version: number): boolean =>
  !copy || atMs > copy.atMs || (atMs === copy.atMs && version > copy.version);

/** A mistake in these settings, or in their names, leaves it open whether the downlink is wanted. Any other mistake only delays the downlink. */
function refusalByConfig({ broken }: Config, application: string): ParsedCommand | undefined {
  const problems = broken.get(application)?.problems ?? [];
  const [doubt] = problems.filter(({ path, message }) =>
    /\b(commands|twin|enabledByDefault)\b/.test(
      `${path.replace(`applications.${application}`, '')} ${message}`,
    ),
  );
  return doubt && { refusal: { code: 'config_invalid', message: describeProblems([doubt]) } };
}

/** Turns the desired properties `decodedPayload` and `rawDownlink` into commands. */
export class DesiredDownlinks {
  private readonly copies: Table<Copy>;

  constructor(private readonly parts: CommandParts) {
    this.copies = stateTable(parts.account, 'desired');
  }

  async follow({ application, record }: Owner, event: Notification & { kind: 'twin' }): Promise<void> {
    const section = memberOf(event.twin.properties, 'desired');
    if (!isObject(section) || typeof section.$version !== 'number') return;
    // A property that is mapped in twin.properties is the listener's to send.
    const mapped = application.twin.enabled ? application.twin.properties : {};
    const patch = Object.fromEntries(
      Object.entries(section).filter(([name]) => meantPropertyOf(name) && !(name in mapped)),
    );
    if (!event.whole && Object.keys(patch).length === 0) return;
    const version = section.$version;
    const atMs = timeIn(section.$metadata, '$lastUpdated') ?? event.atMs;
    const ref = { application: application.id, device: record.device };
    const stored = await this.copies.get(keyOf(ref));
    const before = stored?.value;
    if (!isAfter(before, atMs, version)) return;

    const sameTwin =
      before && version > before.version && (before.azureId ?? event.azureId) === event.azureId;
    const desired = patched(sameTwin && !event.whole ? before.desired : {}, patch);
    const untouched = event.whole && isDeepStrictEqual(desired, before?.desired);
    const served = application.commands.mode !== 'off' && !policyOf(application, record).whyNot;
    const asks = served && !untouched && setsAnything(patch);
    // The ledger comes first. After a crash between the two, the replay finds its row by the key.
    if (asks) {
      await this.parts.commands.record(application, ref.device, {
        origin: 'twin',
        key: `${version}@${atMs}`,
        messageId: `desired-${version}`,
        parsed:
          refusalByConfig(this.parts.config, application.id) ??
          desiredCommand(desired, patch, application.commands),
        recipient: recipientOf(application, record, event.azureId),
        enqueuedAtMs: atMs,
        sequenceNumber: version,
        pushByMs: atMs + PUSH_WITHIN_MS,
      });
    }
    const copy = { ...ref, azureId: event.azureId, desired, version, atMs };
    await this.copies.update(
      keyOf(ref),
      (current) => (isAfter(current, atMs, version) ? copy : current),
      stored,
    );
    if (asks) await this.parts.commands.process(ref);
  }

  /** The twin was deleted. The time stays, so that its events are still known as old. */
  async forget(ref: DeviceRef, atMs: number): Promise<void> {
    await this.copies.update(keyOf(ref), (copy) =>
      copy && copy.atMs < atMs ? { ...copy, desired: {}, version: 0, atMs } : copy,
    );
  }
}
