import pLimit from 'p-limit';
import { ConnectorError, type Reason, reasonOf } from '../../helpers/errors';
import { quote } from '../../helpers/json';
import { take } from '../../helpers/take';
import type { Clock } from '../../helpers/time';
import { withoutSessionKey } from '../../systems/tts/message';
import type { Application, Config } from '../config/settings';
import { deviceKey, type DeviceRecord, type DeviceRef } from '../devices/record';
import type { DeviceStore } from '../devices/store';
import type { Latest } from './activity/latest';
import {
  framesOf,
  MAX_DETAILED_UPLINKS,
  merged,
  type Summary,
  summaryOf,
  type Track,
  updated,
} from './activity/track';
import type { TrackStore } from './activity/track-store';
import { chosen, type DeviceQuery, FILTERS, inNaturalOrder, searched } from './device-query';
import { deviceStateOf, needsAttention } from './device-state';
import { Recent } from './recent';
import { isOverdue } from './rhythm';
import type { DeviceDetail, DeviceList, DevicePage, DeviceTotals, DeviceView } from './views';

const PAGE_SIZE = 25;
const MAX_DEVICES = 100_000;
const APPLICATIONS_AT_ONCE = 8;

const TOO_MANY = {
  code: 'too_many_devices',
  message: `only ${MAX_DEVICES} devices of an application are listed`,
};

interface Parts {
  config: Config;
  store: DeviceStore;
  tracks: TrackStore;
  latest: Latest;
  clock: Clock;
}

interface Listed {
  records: DeviceRecord[];
  /** By device id. */
  summaries: Map<string, Summary>;
}

function viewOf(
  application: Application,
  record: DeviceRecord,
  summary: Summary | undefined,
  nowMs: number,
): DeviceView {
  const { frame, rhythm, battery, lastUplink, deliveredAtMs = 0 } = summary ?? {};
  // A device that was mended in its hub delivers again with no new registration to clear its problem.
  const isMended = record.assignment && record.problem && deliveredAtMs > record.problem.atMs;
  return {
    application: application.id,
    device: record.device,
    name: record.name,
    devEui: record.devEui,
    ...deviceStateOf(application, isMended ? { ...record, problem: undefined } : record),
    heard: frame ? (isOverdue(frame.atMs, nowMs, rhythm) ? 'late' : 'recently') : 'never',
    lastSeenAtMs: frame?.atMs,
    intervalMs: rhythm?.usualGapMs,
    rssi: frame?.rssi,
    snr: frame?.snr,
    battery,
    values: frame?.values,
    decodedAtMs: summary?.decodedAtMs,
    undecoded: summary?.undecoded,
    lastUplink,
  };
}

/** A track that an earlier release wrote may hold a session key. */
const shownTelemetryOf = (track: Track | undefined): Track['telemetry'] =>
  track?.telemetry && { ...track.telemetry, text: withoutSessionKey(track.telemetry.text) };

export function totalsOf(views: DeviceView[]): DeviceTotals {
  const count = (test: (view: DeviceView) => boolean): number => views.filter(test).length;
  return {
    total: count(({ state }) => state !== 'removed'),
    served: count(({ state }) => state === 'served'),
    needAttention: count(needsAttention),
    late: count(FILTERS.late),
    never: count(FILTERS.never),
    unserved: count(FILTERS.unserved),
  };
}

/** The devices, with what was last heard of each. Search, order and paging run over a list in memory. */
export class Fleet {
  private readonly listed: Recent<Listed>;
  private readonly views: Recent<DeviceView[]>;
  private readonly tracks: Recent<Track | undefined>;
  private readonly limited = pLimit(APPLICATIONS_AT_ONCE);

  /** Records lie in the order of a hash, so the first `maxDevices` of an application are a fair sample. */
  constructor(
    private readonly parts: Parts,
    private readonly maxDevices = MAX_DEVICES,
  ) {
    this.listed = new Recent(parts.clock);
    this.views = new Recent(parts.clock);
    this.tracks = new Recent(parts.clock);
  }

  /** In natural order. */
  of(application: Application): Promise<DeviceView[]> {
    const { latest, clock } = this.parts;
    return this.views.get(application.id, async () => {
      const [{ records, summaries }, news] = await Promise.all([this.listedOf(application), latest.read()]);
      return records
        .map((record) => {
          const track = news.tracks.get(deviceKey(record));
          const summary = updated(summaries.get(record.device), track && summaryOf(track));
          return viewOf(application, record, summary, clock.now());
        })
        .sort(inNaturalOrder);
    });
  }

  async list(query: DeviceQuery): Promise<DeviceList> {
    let unavailable: Reason | undefined;
    const applications = [...this.parts.config.applications.values()].filter(
      ({ id }) => id === (query.application ?? id),
    );
    const lists = await Promise.all(
      applications.map((application) =>
        this.of(application).catch((error: unknown) => void (unavailable = reasonOf(error))),
      ),
    );
    if (lists.some((views) => views?.length === MAX_DEVICES)) unavailable ??= TOO_MANY;
    const found = searched(
      lists.flatMap((views) => views ?? []),
      query.search,
    );
    if (lists.length > 1) found.sort(inNaturalOrder);
    const devices = chosen(found, query);
    return { total: devices.length, counts: totalsOf(found), devices, unavailable };
  }

  async page(query: DeviceQuery, wanted: number, withTelemetry: boolean): Promise<DevicePage> {
    const list = await this.list(query);
    const pages = Math.max(1, Math.ceil(list.total / PAGE_SIZE));
    const page = Math.min(wanted, pages);
    const complete = async (view: DeviceView): Promise<DeviceView> => {
      const track = await this.trackOf(view).catch(
        (error: unknown) => void (list.unavailable = reasonOf(error)),
      );
      return { ...view, lastTelemetry: shownTelemetryOf(track) };
    };
    const shown = list.devices.slice((page - 1) * PAGE_SIZE, page * PAGE_SIZE);
    const devices = withTelemetry ? await Promise.all(shown.map(complete)) : shown;
    return { ...list, page, pages, devices };
  }

  /** Reads only that device's rows. */
  async detail(ref: DeviceRef): Promise<Omit<DeviceDetail, 'sending'>> {
    const { config, store, clock } = this.parts;
    const application = config.applications.get(ref.application);
    const [record, track] = application ? await Promise.all([store.get(ref), this.trackOf(ref)]) : [];
    if (!application || !record) {
      throw new ConnectorError('not_found', `the connector knows no device ${quote(deviceKey(ref))}`);
    }
    return {
      ...viewOf(application, record, track && summaryOf(track), clock.now()),
      lastTelemetry: shownTelemetryOf(track),
      uplinks: track?.uplinks.slice(-MAX_DETAILED_UPLINKS).reverse() ?? [],
      frames: track && framesOf(track),
    };
  }

  private async trackOf(ref: DeviceRef): Promise<Track | undefined> {
    const { tracks, latest } = this.parts;
    const key = deviceKey(ref);
    const [stored, news] = await Promise.all([this.tracks.get(key, () => tracks.get(ref)), latest.read()]);
    const recent = news.tracks.get(key);
    return recent ? merged(stored, recent) : stored;
  }

  private listedOf({ id }: Application): Promise<Listed> {
    const { store, tracks } = this.parts;
    return this.listed.get(id, () =>
      this.limited(async () => {
        const [rows, summaries] = await Promise.all([
          take(store.list(id), this.maxDevices),
          // Their partitions are coarser, so those of the first records lie among more.
          tracks.summariesOf(id, 2 * this.maxDevices),
        ]);
        return {
          records: rows.map(({ value }) => value),
          summaries: new Map(summaries.map((summary) => [summary.device, summary])),
        };
      }),
    );
  }
}
