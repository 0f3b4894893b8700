import type { Reason } from '../../helpers/errors';
import type { Attributes, VersionIds } from '../../systems/tts/attributes';

/** A device, in TTS's ids. */
export interface DeviceRef {
  application: string;
  device: string;
}

export interface Assignment {
  /** What was asked for: the destination (an ID scope or a hub) and the id. If either changes, this is void. */
  scope: string;
  requestedId: string;
  modelId?: string;
  hub: string;
  deviceId: string;
  atMs: number;
}

/** An identity in a hub. */
export type Place = Pick<Assignment, 'hub' | 'deviceId'>;

/** The clean-up in Azure after a device has left. It is written first, so that a later pass can finish it. */
export interface Retirement extends Place {
  action: 'keep' | 'disable' | 'delete';
  done: boolean;
  /** When it was written down. */
  atMs?: number;
  /** It was we who disabled the identity, so we may enable it again. */
  disabled?: boolean;
}

export interface DeviceProblem extends Reason {
  retryable: boolean;
  atMs: number;
  /** When this run of failures began. */
  sinceMs?: number;
  /** What was asked of Azure. A failure says nothing about another request. */
  request?: string;
}

/** What is known of a device. Whether the device is served follows from them and from the configuration of the day. */
export interface DeviceRecord extends DeviceRef {
  /** Rises with each change that other instances must learn of. */
  revision: number;
  /** Its name in TTS. */
  name?: string;
  devEui?: string;
  attributes: Attributes;
  applicationAttributes: Attributes;
  /** What the device's messages last said. They may lag behind the registry, so only a change counts. */
  attributesInMessages?: Attributes;
  versionIds?: VersionIds;
  /** When the attributes and the DevEUI were so. A message from before that changes neither. */
  factsAtMs?: number;
  /** The registry has had the device. Nothing else is provisioned, disabled or deleted in Azure. */
  listed?: boolean;
  /** The device has left the TTS registry. */
  removed?: boolean;
  /** When another device took this one's identity. The assignment stays, for earlier uplinks and the outcomes of commands. */
  handedOverAtMs?: number;
  /** When this device took its identity from another. Commands that were sent before then are not for it. */
  ownerSinceMs?: number;
  /** The device has been served, so some of its uplinks may have been answered 202. */
  everEnabled?: boolean;
  assignment?: Assignment;
  /** Outlives an assignment that the hub has voided, until the identity is deleted or changes hands. */
  servedAs?: Place;
  retirement?: Retirement;
  /** Spaces out registrations across instances. */
  registration?: { notBeforeMs: number; streak: number; running?: boolean };
  problem?: DeviceProblem;
}

export const deviceKey = ({ application, device }: DeviceRef): string => `${application}/${device}`;

export function newRecord({ application, device }: DeviceRef): DeviceRecord {
  return { application, device, revision: 0, attributes: {}, applicationAttributes: {} };
}

export const hasLeft = ({
  removed,
  handedOverAtMs,
}: Pick<DeviceRecord, 'removed' | 'handedOverAtMs'>): boolean =>
  removed === true || handedOverAtMs !== undefined;

/** The record of a device that the registry has, for the first time or again. */
export function confirmed(record: DeviceRecord): DeviceRecord {
  const assignment = record.handedOverAtMs === undefined ? record.assignment : undefined;
  return { ...record, assignment, listed: true, removed: undefined, handedOverAtMs: undefined };
}
