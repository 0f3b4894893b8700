import type { Account } from '../../../systems/storage/account';
import { TABLES } from '../../../systems/storage/names';
import { type Found, type Key, Table } from '../../../systems/storage/table';
import type { DeviceRef } from '../../devices/record';
import { partOf, slotText } from '../../devices/slots';
import type { CommandRef } from './journal';
import { type Fate, type SentTelemetry, type Summary, summaryOf, type Track } from './track';

const FOLDED: Key = ['folded', 'journal'];
/** Few enough that a fold still writes in batches. */
const PARTS = 10;
const LAST_UPLINKS = 'devices:';

/** How far the journal has gone into the tracks, and the newest commands that it has named. */
export interface Folded {
  toMs: number;
  commands: CommandRef[];
}

/** What the first release keeps: a row for each device and kind of result. */
export interface LastUplinkRow extends DeviceRef, Fate {
  arrivedAtMs: number;
  telemetry?: Omit<SentTelemetry, 'atMs'>;
}

export function trackOfLastUplink({ value }: Found<LastUplinkRow>): Track {
  const { application, device, telemetry, ...uplink } = value;
  return {
    application,
    device,
    uplinks: [{ ...uplink, frame: { atMs: uplink.arrivedAtMs }, afterUnnoted: true }],
    telemetry: telemetry && { ...telemetry, atMs: uplink.atMs },
  };
}

export const partitionOf = (ref: DeviceRef): string => `${ref.application}/${slotText(partOf(ref, PARTS))}`;
const trackKeyOf = (ref: DeviceRef): Key => [`tracks:${partitionOf(ref)}`, ref.device];
const summaryKeyOf = (ref: DeviceRef): Key => [`fleet:${partitionOf(ref)}`, ref.device];

function lastUplinkKeyOf({ application, device, result }: LastUplinkRow): Key {
  const kind = result === 'delivered' || result === 'queued' ? result : 'dropped';
  return [LAST_UPLINKS + application, `${device}:${kind}`];
}

/** Each device's track, and its summary in a small row of its own, so that a fleet lists quickly. */
export class TrackStore {
  private readonly tracks: Table<Track>;
  private readonly summaries: Table<Summary>;
  private readonly progress: Table<Folded>;
  private readonly lastUplinks: Table<LastUplinkRow>;

  constructor(account: Account) {
    const table = account.table(TABLES.activity);
    this.tracks = new Table<Track>(table, { keyOf: trackKeyOf });
    this.summaries = new Table<Summary>(table, { keyOf: summaryKeyOf });
    this.progress = new Table<Folded>(table, { keyOf: () => FOLDED });
    this.lastUplinks = new Table(table, { keyOf: lastUplinkKeyOf });
  }

  async get(ref: DeviceRef): Promise<Track | undefined> {
    return (await this.tracks.get(trackKeyOf(ref)))?.value;
  }

  async write(tracks: Track[]): Promise<void> {
    await this.tracks.putAll(tracks);
    await this.summaries.putAll(tracks.map(summaryOf));
  }

  async summariesOf(application: string, limit: number): Promise<Summary[]> {
    return (await this.summaries.all({ partitionPrefix: `fleet:${application}/` }, limit)).map(
      ({ value }) => value,
    );
  }

  async folded(): Promise<Folded | undefined> {
    return (await this.progress.get(FOLDED))?.value;
  }

  writeFolded(folded: Folded): Promise<void> {
    return this.progress.put(folded);
  }

  lastUplinkRows(limit: number): Promise<Found<LastUplinkRow>[]> {
    return this.lastUplinks.all({ partitionPrefix: LAST_UPLINKS }, limit);
  }

  deleteLastUplinkRows(rows: Found<LastUplinkRow>[]): Promise<void> {
    return this.lastUplinks.deleteAll(rows);
  }
}
