import { reasonOf } from '../../helpers/errors';
import { type Clock, HOUR_MS, MINUTE_MS } from '../../helpers/time';
import type { Account } from '../../systems/storage/account';
import { type CatchUpState, CatchUpStates } from '../catch-up/state';
import type { Application, Config } from '../config/settings';
import { type SyncReport, SyncReports } from '../devices/sync-report';
import type { Heartbeat, Heartbeats } from '../listen/heartbeats';
import { needsListeners } from '../listen/share';
import type { Jobs } from '../retry/jobs';
import { MAX_COUNTED_DEAD_LETTERS } from './activity';
import { type ActivityStore, type Counts, type HourRow, noCounts } from './activity-store';
import type { Devices } from './devices';
import { gravest, healthOf } from './health';
import type { Letters } from './letters';
import { Recent } from './recent';
import type { ApplicationView, ListenerView, Overview, Uplinks } from './views';

const HOURS_SHOWN = 24;
/** Four heartbeats, with room for the cache. */
const SILENT_MS = 2 * MINUTE_MS;

export interface OverviewParts {
  config: Config;
  account: Account;
  jobs: Jobs;
  heartbeats: Heartbeats;
  clock: Clock;
}

interface Sources {
  activity: ActivityStore;
  devices: Devices;
  letters: Letters;
}

function sum(rows: HourRow[]): Counts {
  const total = noCounts();
  const names = Object.keys(total) as (keyof Counts)[];
  for (const { counts } of rows) for (const name of names) total[name] += counts[name];
  return total;
}

function uplinksOf(all: HourRow[], application: string, firstHourMs: number): Uplinks {
  const rows = all.filter((row) => row.application === application && row.hourMs >= firstHourMs);
  const hours = Array.from({ length: HOURS_SHOWN }, (_, index) => {
    const hourMs = firstHourMs + index * HOUR_MS;
    return { hourMs, ...sum(rows.filter((row) => row.hourMs === hourMs)) };
  });
  const [deliveredAtMs] = rows.flatMap((row) => row.deliveredAtMs ?? []).sort((a, b) => b - a);
  const [trouble] = rows.flatMap((row) => row.trouble ?? []).sort((a, b) => b.atMs - a.atMs);
  return { total: sum(rows), hours, deliveredAtMs, trouble };
}

function listenersOf(config: Config, heartbeats: Heartbeat[], nowMs: number): ListenerView[] {
  return Array.from({ length: needsListeners(config) ? config.listeners : 0 }, (_, listener) => {
    const last = heartbeats.find((heartbeat) => heartbeat.listener === listener);
    const alive = last !== undefined && nowMs - last.atMs < SILENT_MS;
    return { listener, alive, atMs: last?.atMs, duties: alive ? last.duties : [] };
  });
}

function routeOf({ source, dps, broker, commands }: Application): string {
  const from = { webhook: 'Webhook', mqtt: 'TTS MQTT', wisgate: 'WisGate' }[source];
  const to = broker ? 'MQTT broker' : dps ? `DPS ${dps.idScope}` : 'IoT Hub';
  return `${from} to ${to}, commands: ${commands.mode}`;
}

/** Everything that is seen at a glance. Each source is read by itself, so that one can fail alone. */
export class Overviews {
  private readonly syncReports: SyncReports;
  private readonly hours: Recent<HourRow[]>;
  private readonly syncs: Recent<SyncReport[]>;
  private readonly catchUps: Recent<Map<string, CatchUpState>>;

  constructor(
    private readonly parts: OverviewParts,
    private readonly sources: Sources,
  ) {
    this.syncReports = new SyncReports(parts.account);
    this.hours = new Recent(parts.clock);
    this.syncs = new Recent(parts.clock);
    this.catchUps = new Recent(parts.clock);
  }

  async read(): Promise<Overview> {
    const { config, jobs, heartbeats, clock } = this.parts;
    const { activity, devices, letters } = this.sources;
    const nowMs = clock.now();
    const firstHourMs = nowMs - (nowMs % HOUR_MS) - (HOURS_SHOWN - 1) * HOUR_MS;
    const unavailable: Overview['unavailable'] = [];
    const from = <T>(source: string, answer: Promise<T>): Promise<T | undefined> =>
      answer.catch((error: unknown) => void unavailable.push({ source, ...reasonOf(error) }));
    const configured = [...config.applications.values()];
    const readHours = (): Promise<HourRow[]> => activity.hoursSince(firstHourMs);
    const readSyncs = (): Promise<SyncReport[]> => this.syncReports.all();
    const readCatchUps = (): Promise<Map<string, CatchUpState>> =>
      new CatchUpStates(this.parts.account).all();
    const [hours, syncs, catchUps, backlog, dead, beats, totals] = await Promise.all([
      from('uplinks', this.hours.get('', readHours)),
      from('sync', this.syncs.get('', readSyncs)),
      configured.some(({ catchUp }) => catchUp.enabled)
        ? from('catch-up', this.catchUps.get('', readCatchUps))
        : undefined,
      from('retry queue', jobs.queue.length()),
      from('dead letters', letters.applications()),
      from('listeners', heartbeats.all()),
      Promise.all(configured.map((each) => from(`devices of ${each.id}`, devices.totals(each)))),
    ]);
    const listeners = beats && listenersOf(config, beats, nowMs);
    const silent = listeners?.some(({ alive }) => !alive) ?? false;

    const applications = [...config.applications.keys(), ...config.broken.keys()].map(
      (id, index): ApplicationView => {
        const application = configured[index];
        const known = {
          uplinks: hours && uplinksOf(hours, id, firstHourMs),
          devices: totals[index],
          sync: syncs?.find((report) => report.application === id),
          catchUp: application?.catchUp.enabled ? catchUps?.get(id) : undefined,
        };
        const listens = application?.commands.mode === 'listen' || application?.source !== 'webhook';
        const health = healthOf({
          ...known,
          nowMs,
          problems: config.broken.get(id)?.problems.slice(0, 5) ?? [],
          deadLetters: dead?.filter((owner) => owner === id).length ?? 0,
          tasks: (listeners ?? []).flatMap(({ duties }) => duties).filter((task) => task.application === id),
          listenerSilent: silent && application !== undefined && listens,
        });
        return { id, route: application && routeOf(application), health, ...known };
      },
    );

    const linkDown = listeners?.some(({ duties }) => duties.some(({ problem }) => problem));
    const levels = applications.map(({ health }) => health.level);
    if (config.problems.length > 0) levels.push('error');
    if (unavailable.length > 0 || dead?.length || linkDown) levels.push('warning');
    return {
      nowMs,
      level: gravest(levels),
      problems: config.problems.slice(0, 100),
      unavailable,
      applications,
      backlog,
      deadLetters: dead && { count: dead.length, more: dead.length >= MAX_COUNTED_DEAD_LETTERS },
      listeners,
    };
  }
}
