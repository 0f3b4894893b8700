// A device's slot decides its partitions in Storage, its listener, and its slice in a full sync.
import { createHash } from 'node:crypto';
import { deviceKey, type DeviceRef } from './record';

/** Stored keys are made of slots, so neither this nor the hash can change without a migration. */
export const SLOTS = 1000;

export interface SlotRange {
  from: number;
  before: number;
}

export const ALL_SLOTS: SlotRange[] = [{ from: 0, before: SLOTS }];

export const slotOfKey = (key: string): number =>
  createHash('sha256').update(key).digest().readUInt32BE() % SLOTS;

export const slotOf = (ref: DeviceRef): number => slotOfKey(deviceKey(ref));

/** A slot as text that sorts like the number. It has four digits, since the last range ends before 1000. */
export const slotText = (slot: number): string => String(slot).padStart(4, '0');

export const isIn = (ranges: SlotRange[], slot: number): boolean =>
  ranges.some(({ from, before }) => from <= slot && slot < before);

/** Which of `count` equal ranges of slots has the device. */
export const partOf = (ref: DeviceRef, count: number): number => Math.floor((slotOf(ref) * count) / SLOTS);

export const slotsOfPart = (part: number, count: number): SlotRange => ({
  from: Math.ceil((part * SLOTS) / count),
  before: Math.ceil(((part + 1) * SLOTS) / count),
});
