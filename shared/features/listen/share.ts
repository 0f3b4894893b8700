import { createHash } from 'node:crypto';
import type { Json } from '../../helpers/json';
import { cached } from '../../helpers/lazy';
import type { Account } from '../../systems/storage/account';
import { listenerQueue } from '../../systems/storage/names';
import { Queue } from '../../systems/storage/queue';
import type { Config } from '../config/settings';
import type { DeviceRef } from '../devices/record';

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

/** What is to be reported to a twin, by its path with dots between the keys. */
export type Facts = Record<string, { atMs: number; value: Json }>;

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
