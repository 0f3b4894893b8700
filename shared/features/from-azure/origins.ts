import { ConnectorError } from '../../helpers/errors';
import { type Clock, MINUTE_MS, SECOND_MS } from '../../helpers/time';
import { plainHostOf } from '../../systems/azure/hub-names';
import type { Account } from '../../systems/storage/account';
import { TABLES } from '../../systems/storage/names';
import { type Key, Table } from '../../systems/storage/table';
import type { DeviceRef, Place } from '../devices/record';

export const LOCK_MS = 2 * MINUTE_MS;
/** Longer than a look at the registry and the write after it can take. */
const MIN_LEFT_MS = 90 * SECOND_MS;

/** The TTS device that was made for a hub device. It is written down before TTS is asked. */
export interface Origin extends DeviceRef {
  devEui: string;
  /** The device's attribute `azureorigin`. It shows a record as ours even when the answer to its creation was lost. */
  mark: string;
  /** In TTS's words. An export and import copies the mark, but not this. */
  createdAt?: string;
  /** When the tags were read that it was last written from. */
  atMs: number;
  /** A digest of those tags, without the keys. Absent while the device is unfinished, or is being deleted. */
  applied?: string;
}

interface Row extends Place {
  lockedUntilMs: number;
  origin?: Origin;
}

const keyOf = ({ hub, deviceId }: Place): Key => [`from-azure/${deviceId}`, plainHostOf(hub).toLowerCase()];

const busy = ({ deviceId }: Place): ConnectorError =>
  new ConnectorError('tags_busy', `another job is at the tags of ${deviceId}`, { retryable: true });

/** The right to work on one hub device, and what is known of it. Each write is under the row's ETag. */
export class Turn {
  constructor(
    private readonly table: Table<Row>,
    private readonly clock: Clock,
    private row: Row,
    private etag: string,
  ) {}

  get origin(): Origin | undefined {
    return this.row.origin;
  }

  /** Throws when another job has taken over. */
  async save(origin: Origin | undefined): Promise<void> {
    const row = { ...this.row, origin, lockedUntilMs: this.clock.now() + LOCK_MS };
    const etag = await this.table.replace(row, this.etag);
    if (!etag) throw busy(row);
    this.row = row;
    this.etag = etag;
  }

  /** Makes sure of the turn for one more write to TTS. */
  async keep(): Promise<void> {
    if (this.row.lockedUntilMs - this.clock.now() < MIN_LEFT_MS) await this.save(this.origin);
  }

  /** If this fails, the lock runs out by itself. */
  async end(): Promise<void> {
    const { table, row, etag } = this;
    const ended = row.origin
      ? table.replace({ ...row, lockedUntilMs: 0 }, etag)
      : table.delete(keyOf(row), etag);
    await ended.catch(() => undefined);
  }
}

export class Origins {
  private readonly table: Table<Row>;

  constructor(
    account: Account,
    private readonly clock: Clock,
  ) {
    this.table = new Table<Row>(account.table(TABLES.state), { keyOf });
  }

  async knows(place: Place): Promise<boolean> {
    return (await this.table.get(keyOf(place))) !== undefined;
  }

  async take(place: Place): Promise<Turn> {
    const { table, clock } = this;
    const stored = await table.get(keyOf(place));
    if (stored && stored.value.lockedUntilMs > clock.now()) throw busy(place);
    const row = { ...place, origin: stored?.value.origin, lockedUntilMs: clock.now() + LOCK_MS };
    const etag = await (stored ? table.replace(row, stored.etag) : table.insert(row));
    if (!etag) throw busy(place);
    return new Turn(table, clock, row, etag);
  }
}
