import type { Application } from '../config/settings';
import { readAzureId } from './id-template';
import type { Assignment, DeviceRecord } from './record';

/** Which device a command was sent to, where several have had one id in turn. */
export interface Recipient {
  devEui?: string;
  /** The DevEUI names the device in Azure. A successor then has another identity, so `assignment` keeps this device's. */
  isNamedByEui?: boolean;
  assignment?: Assignment;
  /** The command may have waited since then, in a twin or at a broker, which keep no time. */
  waitingSinceMs?: number;
  /** When the device took its identity over from another device. */
  ownerSinceMs?: number;
}

export const isNamedByEui = ({ deviceId }: Application): boolean => deviceId.includes('{devEui}');

export const hasOtherEui = ({ devEui }: Recipient, current: string | undefined): boolean =>
  devEui !== undefined && current !== undefined && devEui.toLowerCase() !== current.toLowerCase();

/** The record may show a successor already, so the Azure id to which the command was sent says which device is meant. */
export function recipientOf(
  application: Application,
  { devEui, assignment, ownerSinceMs }: DeviceRecord,
  azureId = assignment?.requestedId,
): Recipient {
  if (!isNamedByEui(application)) return { devEui, ownerSinceMs };
  const named = readAzureId(application, azureId ?? '')?.devEui ?? devEui;
  return { devEui: named, isNamedByEui: true, assignment, ownerSinceMs };
}

/** The record under which an outcome is sent. If the command was for an earlier device of this id, it is that device's. */
export function recordFor(
  application: Application,
  record: DeviceRecord,
  recipient: Recipient = {},
): DeviceRecord {
  if (!isNamedByEui(application) || !hasOtherEui(recipient, record.devEui)) return record;
  return { ...record, devEui: recipient.devEui, assignment: recipient.assignment, removed: true };
}
