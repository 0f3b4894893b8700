import { randomUUID } from 'node:crypto';
import { type Clock, isoTime, SECOND_MS } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { type Key, type Stored, Table } from '../../systems/storage/table';
import type { Application } from '../config/settings';
import { deviceKey, type DeviceRef } from '../devices/record';
import { type Command, newCommand, type Request } from './command';
import { dueAtMsOf } from './due';
import { type Event, transition } from './life-cycle';

/** Longer than any one step in a device's queue can take. */
const QUEUE_LOCK_MS = 60 * SECOND_MS;

export type Row = Stored<Command>;

interface QueueLock extends DeviceRef {
  holder: string;
  untilMs: number;
}

const keyOf = (ref: DeviceRef, id: string): Key => [deviceKey(ref), id];

/** Every command, from its receipt until its retention ends. A row changes only by `transition`, under its ETag. */
export class Ledger {
  private readonly table: Table<Command>;
  private readonly locks: Table<QueueLock>;

  constructor(
    account: Account,
    private readonly clock: Clock,
  ) {
    this.table = new Table(account.table(TABLES.commands), {
      keyOf: (command) => keyOf(command, command.id),
      columnsOf: (command) => {
        const dueAtMs = dueAtMsOf(command, clock.now());
        const dueAt = isoTime(dueAtMs ?? (command.endedAtMs ?? clock.now()) + command.retentionMs);
        return { open: dueAtMs !== undefined, dueAt, enqueuedAt: isoTime(command.enqueuedAtMs) };
      },
    });
    this.locks = new Table(account.table(TABLES.locks), { keyOf: (lock) => keyOf(lock, 'queue') });
  }

  /** Adds the command. If it is already there, this is a redelivery, and its row takes over the new lock. */
  async record(application: Application, device: string, request: Request): Promise<Row> {
    const ref = { application: application.id, device };
    const fresh = newCommand(ref, request, application.commands, this.clock.now());
    const command = transition(fresh, { type: 'tick' }, this.clock.now());
    const etag = await this.table.insert(command);
    if (etag) return { value: command, etag };
    const { hold } = fresh;
    const event: Event = hold
      ? { type: 'redelivered', delivery: { lockToken: hold.lockToken, via: hold.via, count: hold.count } }
      : { type: 'tick' };
    return (await this.apply(fresh, fresh.id, event)) ?? this.record(application, device, request);
  }

  /** `undefined` when there is no such command. */
  async apply(ref: DeviceRef, id: string, event: Event): Promise<Row | undefined> {
    const { after, etag } = await this.table.update(
      keyOf(ref, id),
      (row) => row && transition(row, event, this.clock.now()),
    );
    return after && etag ? { value: after, etag } : undefined;
  }

  /** For a row in hand. An event that changes nothing in that copy is still put to the stored row. */
  async applyTo(row: Row, event: Event): Promise<Row> {
    const command = transition(row.value, event, this.clock.now());
    if (command === row.value && event.type === 'tick') return row;
    const etag = command === row.value ? undefined : await this.table.replace(command, row.etag);
    return etag ? { value: command, etag } : ((await this.apply(row.value, row.value.id, event)) ?? row);
  }

  /** Only if nobody has changed the row since it was read: of all who try, one wins. */
  async claim(row: Row, event: Event): Promise<Row | undefined> {
    const command = transition(row.value, event, this.clock.now());
    const etag = await this.table.replace(command, row.etag);
    return etag ? { value: command, etag } : undefined;
  }

  get(ref: DeviceRef, id: string): Promise<Row | undefined> {
    return this.table.get(keyOf(ref, id));
  }

  open(ref: DeviceRef): Promise<Row[]> {
    return this.table.all({ partition: deviceKey(ref), where: 'open eq true' });
  }

  ofDevice(ref: DeviceRef, limit: number): Promise<Row[]> {
    return this.table.all({ partition: deviceKey(ref) }, limit);
  }

  /** Scans the whole table. */
  since(sinceMs: number, limit: number): Promise<Row[]> {
    return this.table.all({ where: `enqueuedAt ge '${isoTime(sinceMs)}'` }, limit);
  }

  /** Rows with something to do, and rows past their retention. Scans the whole table. */
  due(): AsyncGenerator<Row> {
    return this.table.list({ where: `dueAt le '${isoTime(this.clock.now())}'` });
  }

  delete({ value, etag }: Row): Promise<void> {
    return this.table.delete(keyOf(value, value.id), etag);
  }

  /**
   * Runs `work` while no other instance changes the device's queue; taking a downlink out means rewriting
   * the queue, which would lose one pushed meanwhile. `undefined` when another has the turn.
   */
  async withQueueLock<T>({ application, device }: DeviceRef, work: () => Promise<T>): Promise<T | undefined> {
    const lock = { application, device, holder: randomUUID(), untilMs: this.clock.now() + QUEUE_LOCK_MS };
    const key = keyOf(lock, 'queue');
    let etag = await this.locks.insert(lock);
    if (!etag) {
      const held = await this.locks.get(key);
      const ours = held?.value.holder === lock.holder;
      if (held && (ours || held.value.untilMs <= this.clock.now()))
        etag = await this.locks.replace(lock, held.etag);
    }
    if (!etag) return undefined;
    try {
      return await work();
    } finally {
      // If this fails the lock runs out by itself.
      await this.locks.delete(key, etag).catch(() => undefined);
    }
  }
}
