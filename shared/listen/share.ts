import { createHash } from 'node:crypto';
import type { Config } from '../config/settings';
import type { DeviceRef } from '../devices/record';
import { cached } from '../lazy';
import type { Account } from '../store/account';
import { listenerQueue } from '../store/names';
import { Queue } from '../store/queue';
import type { Facts } from '../twins/facts';

/** A note only makes things prompt, so one that no listener takes may lapse. */
const NOTE_LIFE_SECONDS = 3600;

/** Which listener holds a device (by `deviceKey`), or an application's MQTT subscription (by its id). */
export function listenerOf(key: string, listeners: number): number {
  return listeners === 1 ? 0 : createHash('sha256').update(key).digest().readUInt32BE() % listeners;
}

export function needsListeners({ applications }: Config): boolean {
  return [...applications.values()].some(
    ({ commands, source }) => commands.mode === 'listen' || source !== 'webhook',
  );
}

/** What other functions ask of the listener that holds a device's links. */
export type Note = DeviceRef &
  ({ kind: 'settle' } | { kind: 'acknowledge' } | { kind: 'report'; facts: Facts });

/** Each listener's own Storage queue. */
export class Notes {
  private readonly queues = new Map<number, Queue<Note>>();

  constructor(private readonly account: Account) {}

  queueOf(listener: number): Queue<Note> {
    return cached(
      this.queues,
      listener,
      () => new Queue(this.account.queue(listenerQueue(listener)), NOTE_LIFE_SECONDS),
    );
  }
}
