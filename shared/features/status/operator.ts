import { reasonOf } from '../../helpers/errors';
import type { Log } from '../../helpers/log';
import { SECOND_MS, withDeadline } from '../../helpers/time';
import type { Commands } from '../commands/commands';
import type { Ledger } from '../commands/ledger';
import type { DeviceStore } from '../devices/store';
import type { DeadLetters } from '../retry/dead-letters';
import { fold } from './activity/fold';
import { Hours } from './activity/hours';
import { Journal } from './activity/journal';
import { Latest } from './activity/latest';
import { TrackStore } from './activity/track-store';
import { CommandLists } from './commands';
import { Feeds } from './feed';
import { Fleet, totalsOf } from './fleet';
import { Letters } from './letters';
import { HEALTH_VALUES } from './metric-names';
import type { Metrics } from './metrics';
import { type OverviewParts, Overviews } from './overview';
import { Sender } from './sender';
import type { Overview } from './views';

/** A large fleet takes longer to list than anyone should wait for the verdict. */
const TOTALS_WAIT_MS = 8 * SECOND_MS;

/** The verdict goes by so many of an application's devices, so that it costs the same for any larger fleet. */
const SAMPLED_DEVICES = 1000;

export interface OperatorParts extends OverviewParts {
  store: DeviceStore;
  ledger: Ledger;
  commands: Commands;
  deadLetters: DeadLetters;
  metrics: Metrics;
  log: Log;
}

/** What the operator sees and does. The page, the CLI and the metrics all go through this. */
export class Operator {
  readonly fleet: Fleet;
  readonly commands: CommandLists;
  readonly letters: Letters;
  readonly feed: Feeds;
  readonly sender: Sender;
  private readonly overviews: Overviews;
  private readonly stored: { journal: Journal; tracks: TrackStore };

  constructor(private readonly parts: OperatorParts) {
    this.stored = { journal: new Journal(parts.account), tracks: new TrackStore(parts.account) };
    const all = { ...parts, ...this.stored, latest: new Latest({ ...parts, ...this.stored }) };
    this.fleet = new Fleet(all);
    this.commands = new CommandLists(all);
    this.letters = new Letters(all);
    this.feed = new Feeds(all);
    this.sender = new Sender(all);
    this.overviews = new Overviews(all, {
      letters: this.letters,
      commands: this.commands,
      sample: new Fleet(all, SAMPLED_DEVICES),
    });
  }

  /** The verdict, with a count of each application's devices. */
  async overview(): Promise<Overview> {
    const unlisted: Overview['unavailable'] = [];
    const counting = [...this.parts.config.applications.values()].map((application) =>
      withDeadline(this.fleet.of(application), TOTALS_WAIT_MS, 'the list').then(
        totalsOf,
        (error: unknown) => {
          unlisted.push({ source: `devices of ${application.id}`, ...reasonOf(error) });
          return undefined;
        },
      ),
    );
    const [overview, totals] = await Promise.all([this.overviews.read(), Promise.all(counting)]);
    return {
      ...overview,
      applications: overview.applications.map((view, index) => ({ ...view, devices: totals[index] })),
      unavailable: [...overview.unavailable, ...unlisted],
    };
  }

  /** For the timer: brings the stored views up to date. */
  async fold(untilMs: number): Promise<void> {
    const { account, clock } = this.parts;
    await Promise.all([
      fold({ ...this.parts, ...this.stored }, untilMs),
      new Hours(account).prune(clock.now()),
    ]);
  }

  /** For the timer: the metrics that no event drives. */
  async sendGauges(): Promise<void> {
    const { metrics } = this.parts;
    if (!metrics.enabled) return;
    const { nowMs, level, applications, backlog, deadLetters } = await this.overviews.read();
    metrics.record((instruments) => {
      instruments.health.record(HEALTH_VALUES[level]);
      for (const { id: application, health, waiting } of applications) {
        instruments.applicationHealth.record(HEALTH_VALUES[health.level], { application });
        instruments.backlogAge.record((nowMs - (waiting?.sinceMs ?? nowMs)) / SECOND_MS, { application });
      }
      if (backlog !== undefined) instruments.backlog.record(backlog);
      if (deadLetters) instruments.deadLetters.record(deadLetters.count);
    });
    await metrics.send();
  }
}
