import type { CommandParts } from '../../../features/commands/commands';
import { newJob } from '../../../features/retry/jobs';
import { MINUTE_MS } from '../../../helpers/time';
import type { HubEvent } from './event';

/** Event Grid tells of a new device, but not of the tags that a script gives it a moment later. */
const SECOND_CHECK_MS = 5 * MINUTE_MS;

/** The text of a `tags` job. The tags themselves are read from the hub when it runs. */
export interface TagsJob {
  hubName?: string;
  deletedAtMs?: number;
}

/** Queues a check of a hub device's tags. Unlike an event, a job comes back after a failure and holds up no other. */
export class TagJobs {
  private readonly applicationIds: string[];

  constructor(private readonly parts: CommandParts) {
    const { applications, broken } = parts.config;
    this.applicationIds = [
      ...[...applications.values()].filter((each) => each.devicesFromAzure.enabled).map(({ id }) => id),
      ...[...broken].filter(([, each]) => each.asRead.devicesFromAzure.enabled).map(([id]) => id),
    ];
  }

  async follow(event: HubEvent): Promise<void> {
    const [first, second] = this.applicationIds;
    if (!first || event.kind === 'telemetry' || (event.kind === 'twin' && !event.tagged)) return;
    const { config, jobs, clock } = this.parts;
    const job: TagsJob = {
      hubName: event.hubName,
      deletedAtMs: event.kind === 'deleted' ? event.atMs : undefined,
    };
    // Among several applications, the job finds out which.
    const ref = { application: second ? '' : first, device: event.azureId };
    const checksTwice = event.kind === 'created' && config.hubEvents?.trigger === 'eventGrid';
    for (const delayMs of checksTwice ? [0, SECOND_CHECK_MS] : [0])
      await jobs.enqueue(newJob('tags', ref, clock.now() + delayMs, JSON.stringify(job)), delayMs);
  }
}
