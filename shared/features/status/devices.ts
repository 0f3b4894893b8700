import { type Reason, reasonOf } from '../../helpers/errors';
import { take } from '../../helpers/take';
import type { Clock } from '../../helpers/time';
import type { Application, Config } from '../config/settings';
import { deviceKey, type DeviceRecord, type DeviceRef } from '../devices/record';
import type { DeviceStore } from '../devices/store';
import type { ActivityStore, DeviceRow } from './activity-store';
import { deviceStateOf, needsAttention } from './device-state';
import { Recent } from './recent';
import type { DevicePage, DeviceTotals, DeviceView } from './views';

const PAGE_SIZE = 25;
const MAX_DEVICES = 100_000;
const MAX_RECHECKED = 50;

export interface DeviceQuery {
  search: string;
  onlyUnserved: boolean;
  page: number;
}

interface Parts {
  config: Config;
  store: DeviceStore;
  clock: Clock;
}

interface Entry {
  view: DeviceView;
  /** What a search looks in. */
  words: string;
}

function entryOf(application: Application, record: DeviceRecord): Entry {
  const { device, devEui } = record;
  const view = { application: application.id, device, devEui, ...deviceStateOf(application, record) };
  const words = [deviceKey(view), devEui, view.azureId, view.hub, view.modelId, view.state];
  return { view, words: words.join(' ').toLowerCase() };
}

function activityOf(rows: DeviceRow[]): Partial<DeviceView> {
  const ended = rows.filter(({ result }) => result !== 'queued');
  // Clocks differ between instances, so an uplink's end outranks its queueing whatever their times.
  const [last] = rows
    .filter((row) => row.result !== 'queued' || ended.every((end) => end.arrivedAtMs !== row.arrivedAtMs))
    .sort((a, b) => b.atMs - a.atMs);
  if (!last) return {};
  const sent = rows.find(({ telemetry }) => telemetry);
  return {
    lastSeenAtMs: Math.max(...rows.map(({ arrivedAtMs }) => arrivedAtMs)),
    lastUplink: { result: last.result, atMs: last.atMs, reason: last.reason },
    lastTelemetry: sent?.telemetry && { ...sent.telemetry, atMs: sent.atMs },
  };
}

/** Search and paging run over a list in memory. Activity is read only for the devices that are shown. */
export class Devices {
  private readonly lists: Recent<Entry[]>;
  private readonly rows: Recent<DeviceRow[]>;

  constructor(
    private readonly parts: Parts,
    private readonly activity: ActivityStore,
  ) {
    this.lists = new Recent(parts.clock);
    this.rows = new Recent(parts.clock);
  }

  async totals(application: Application): Promise<DeviceTotals> {
    const views = (await this.list(application)).map(({ view }) => view);
    return {
      total: views.filter(({ state }) => state !== 'removed').length,
      served: views.filter(({ state }) => state === 'served').length,
      needAttention: views.filter(needsAttention).length,
    };
  }

  /** Those that need attention come first. */
  async page({ search, onlyUnserved, ...query }: DeviceQuery): Promise<DevicePage> {
    let unavailable: Reason | undefined;
    const orNone = <T>(items: Promise<T[]>): Promise<T[]> =>
      items.catch((error: unknown) => {
        unavailable = reasonOf(error);
        return [];
      });
    const applications = [...this.parts.config.applications.values()];
    const lists = await Promise.all(applications.map((application) => orNone(this.list(application))));
    const terms = search.toLowerCase().split(/\s+/);
    const found = lists
      .flat()
      .filter(({ words }) => terms.every((term) => words.includes(term)))
      .map(({ view }) => view)
      .filter((view) => !onlyUnserved || view.state !== 'served');
    const ordered = [...found.filter(needsAttention), ...found.filter((view) => !needsAttention(view))];
    const pages = Math.max(1, Math.ceil(found.length / PAGE_SIZE));
    const page = Math.min(query.page, pages);
    const devices = await Promise.all(
      ordered
        .slice((page - 1) * PAGE_SIZE, page * PAGE_SIZE)
        .map(async (view) => ({ ...view, ...activityOf(await orNone(this.rowsOf(view))) })),
    );
    return { total: found.length, page, pages, devices, unavailable };
  }

  private rowsOf(ref: DeviceRef): Promise<DeviceRow[]> {
    return this.rows.get(deviceKey(ref), () => this.activity.ofDevice(ref));
  }

  private list(application: Application): Promise<Entry[]> {
    return this.lists.get(application.id, async () => {
      const records = (await take(this.parts.store.list(application.id), MAX_DEVICES)).map(
        (row) => row.value,
      );
      const doubtful = records.filter(({ problem, assignment }) => problem && assignment);
      await Promise.allSettled(doubtful.slice(0, MAX_RECHECKED).map((record) => this.recheck(record)));
      return records.map((record) => entryOf(application, record));
    });
  }

  /** A device that was mended in its hub delivers again with no new registration to clear its problem. */
  private async recheck(record: DeviceRecord): Promise<void> {
    const delivered = (await this.rowsOf(record)).find(({ result }) => result === 'delivered');
    if (delivered && record.problem && delivered.atMs > record.problem.atMs) record.problem = undefined;
  }
}
