import { cached } from '../../helpers/cache';
import type { Json } from '../../helpers/json';
import { numbersBelow } from '../../helpers/take';
import type { Settlement } from '../../systems/azure/cloud-message';
import type { Account } from '../../systems/storage/account';
import { listenerQueue } from '../../systems/storage/names';
import { Queue } from '../../systems/storage/queue';
import type { Config } from '../config/settings';
import { deviceKey, type DeviceRef } from '../devices/record';
import { slotOfKey, type SlotRange, SLOTS } from '../devices/slots';

/** A note only saves time, so it may expire if no listener takes it. */
const NOTE_LIFE_SECONDS = 3600;

const ownersByCount = new Map<number, number[]>();

/**
 * The listener of each slot. Each further listener takes the last slots of those that have most, so the shares stay
 * even, no slot passes between two listeners that stay, and a share is a few ranges.
 */
function ownersOf(listeners: number): number[] {
  return cached(ownersByCount, listeners, () => {
    const shares = [numbersBelow(SLOTS)];
    while (shares.length < listeners) {
      const taken: number[] = [];
      while (taken.length < Math.floor(SLOTS / (shares.length + 1)))
        taken.push(...shares.reduce((most, share) => (share.length > most.length ? share : most)).splice(-1));
      shares.push(taken.sort((a, b) => a - b));
    }
    const owners: number[] = [];
    shares.forEach((share, listener) => share.forEach((slot) => (owners[slot] = listener)));
    return owners;
  });
}

/** Which listener holds a device (by `deviceKey`), or an application's MQTT subscription (by its id). */
export function listenerOf(key: string, listeners: number): number {
  return listeners === 1 ? 0 : (ownersOf(listeners)[slotOfKey(key)] ?? 0);
}

export function slotsOfListener(listener: number, listeners: number): SlotRange[] {
  const ranges: SlotRange[] = [];
  ownersOf(listeners).forEach((owner, slot) => {
    const last = ranges.at(-1);
    if (owner !== listener) return;
    if (last?.before === slot) last.before++;
    else ranges.push({ from: slot, before: slot + 1 });
  });
  return ranges;
}

export function needsListeners({ applications }: Config): boolean {
  return [...applications.values()].some(
    ({ commands, networkServer }) => commands.mode === 'listen' || networkServer.subscribes,
  );
}

/** What is to be reported to a twin, by its path with dots between the keys. */
export type Facts = Record<string, { atMs: number; value: Json }>;

/** What other functions ask of the listener that holds a device's links. */
export type Note = DeviceRef & { passedOn?: boolean } &
  /** Without `lock`, the ledger says what is to be settled. */
  (
    | { kind: 'settle'; lock?: { token: string; settlement: Settlement } }
    | { kind: 'acknowledge' }
    | { kind: 'report'; facts: Facts }
  );

/** Each listener's own Storage queue. */
export class Notes {
  private readonly queues = new Map<number, Queue<Note>>();

  constructor(
    private readonly account: Account,
    private readonly listeners: number,
  ) {}

  send(note: Note): Promise<void> {
    return this.queueOf(listenerOf(deviceKey(note), this.listeners)).send(note);
  }

  /** For a note from before its device had another listener. Only once, since two configurations may be running. */
  async passOn(note: Note, from: number): Promise<boolean> {
    if (note.passedOn === true || listenerOf(deviceKey(note), this.listeners) === from) return false;
    await this.send({ ...note, passedOn: true });
    return true;
  }

  queueOf(listener: number): Queue<Note> {
    return cached(
      this.queues,
      listener,
      () => new Queue(this.account.queue(listenerQueue(listener)), NOTE_LIFE_SECONDS),
    );
  }
}
