import type { DeviceRef, Place } from '../../../features/devices/record';
import { ConnectorError } from '../../../helpers/errors';
import { type Clock, MINUTE_MS, SECOND_MS } from '../../../helpers/time';
import { plainHostOf } from '../../../systems/azure/hub-names';
import type { Account } from '../../../systems/storage/account';
import { TABLES } from '../../../systems/storage/names';
import { type Key, Table } from '../../../systems/storage/table';

export const LOCK_MS = 2 * MINUTE_MS;
/** Longer than a read of the registry and the write after it can take. */
const MIN_LEFT_MS = 90 * SECOND_MS;

/** The TTS device that was made for a hub device. It is written down before TTS is asked. */
export interface Origin extends DeviceRef {
  devEui: string;
  /** The value of the device's attribute `azureorigin`. It shows a TTS device as ours even when the answer to its creation was lost. */
  mark: string;
  /** As TTS gives it. An export and import copies the attribute, but not this time. */
  createdAt?: string;
  /** When the tags were read from which the device was last written. */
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
  new ConnectorError('tags_busy', `another job is at the tags of ${deviceId}`);

/** The lock on one hub device, and the TTS device that was made for it. Each write is under the row's ETag. */
export class OriginLock {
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

  /** Makes sure that the lock lasts for one more write to TTS. */
  async renew(): Promise<void> {
    if (this.row.lockedUntilMs - this.clock.now() < MIN_LEFT_MS) await this.save(this.origin);
  }

  /** If this fails, the lock runs out by itself. */
  async release(): Promise<void> {
    const { table, row, etag } = this;
    const released = row.origin
      ? table.replace({ ...row, lockedUntilMs: 0 }, etag)
      : table.delete(keyOf(row), etag);
    await released.catch(() => undefined);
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

  async has(place: Place): Promise<boolean> {
    return (await this.table.get(keyOf(place))) !== undefined;
  }

  async lock(place: Place): Promise<OriginLock> {
    const { table, clock } = this;
    const stored = await table.get(keyOf(place));
    if (stored && stored.value.lockedUntilMs > clock.now()) throw busy(place);
    const row = { ...place, origin: stored?.value.origin, lockedUntilMs: clock.now() + LOCK_MS };
    const etag = await (stored ? table.replace(row, stored.etag) : table.insert(row));
    if (!etag) throw busy(place);
    return new OriginLock(table, clock, row, etag);
  }
}
