import type { Command, HubMessage, Withdrawal } from '../../../features/commands/command';
import type { CommandParts } from '../../../features/commands/commands';
import type { DeviceRef } from '../../../features/devices/record';
import { SingleFlight } from '../../../helpers/concurrency';
import { reasonOf } from '../../../helpers/errors';
import type { Log } from '../../../helpers/log';
import { SECOND_MS } from '../../../helpers/time';
import { LOCK_MS } from '../../../systems/azure/cloud-message';
import type { FeedbackRecord } from '../../../systems/azure/hub-feedback';
import { sameHub } from '../../../systems/azure/hub-names';
import { HubService } from '../../../systems/azure/hub-service';
import type { AccessParts } from '../access-keys';

const MAX_ROWS = 5000;

/** A rejection is our own doing, and its command has ended already. */
const WITHDRAWALS: Partial<Record<FeedbackRecord['status'], Withdrawal>> = {
  Expired: { as: 'expired', reason: { code: 'hub_expired', message: 'the message expired in the hub' } },
  Purged: { as: 'withdrawn', reason: { code: 'hub_purged', message: 'the message was purged from the hub' } },
  DeliveryCountExceeded: {
    as: 'withdrawn',
    reason: {
      code: 'hub_dead_lettered',
      message: "the hub dead-lettered the message; check that commands.maxDeliveryCount is the hub's own",
    },
  },
};

type Unsettled = Command & { hubMessage: HubMessage };

/**
 * The commands that a feedback record is about. A message id may repeat or be absent, so the row itself must
 * bear the record out: we had not settled its message, and the hub has not delivered it since.
 */
function givenUp(commands: Command[], { messageId, status, atMs }: FeedbackRecord): Command[] {
  const suspects = commands.filter((command): command is Unsettled => {
    const { hubMessage, timeline } = command;
    const deliveredAtMs = hubMessage?.lockedAtMs ?? timeline[0]?.atMs ?? Infinity;
    return (
      hubMessage !== undefined &&
      !hubMessage.settled &&
      command.messageId === messageId &&
      deliveredAtMs <= atMs
    );
  });
  if (status === 'Purged') return suspects;
  // HTTPS may give the expiry in whole seconds.
  const mayHaveExpired = ({ hubMessage }: Unsettled): boolean =>
    (hubMessage.mayExpireAtMs ?? hubMessage.expiresAtMs) <= atMs + SECOND_MS;
  if (status === 'Expired') return suspects.filter(mayHaveExpired);
  if (status !== 'DeliveryCountExceeded') return [];
  // A command that has ended since still counts, so that the same record read twice does not fall on the next command.
  return suspects
    .filter(
      ({ hubMessage, endedAtMs = Infinity }) => hubMessage.expiresAtMs > atMs && endedAtMs > atMs - LOCK_MS,
    )
    .toSorted(
      (a, b) => b.hubMessage.count - a.hubMessage.count || (a.sequenceNumber ?? 0) - (b.sequenceNumber ?? 0),
    )
    .slice(0, 1);
}

/** Withdraws the downlinks of messages that a hub has given up. */
export class Feedback {
  private readonly reads = new SingleFlight<void>();

  constructor(private readonly parts: AccessParts & CommandParts) {}

  /** Reads each hub once. Never throws: what is not dealt with stays in the hub for the next time. */
  async read(log: Log): Promise<void> {
    const { config, accessKeys, pool, clock } = this.parts;
    const reading = [...config.applications.values()].filter(({ commands }) => commands.feedback);
    await Promise.all(
      reading.map(async (application) => {
        try {
          const policy = await accessKeys.servicePolicy(application);
          const amqpPort = (application.hub ?? application.dps)?.amqpPort;
          if (!policy || !amqpPort) return;
          await this.reads.run(policy.host, () =>
            new HubService(policy, amqpPort, pool, clock).readFeedback(async (records) => {
              // All commands are marked first: taking one out would push the next, which may be given up too.
              const devices: DeviceRef[] = [];
              for (const record of records) devices.push(...(await this.withdraw(policy.host, record)));
              for (const device of devices) await this.parts.commands.process(device);
            }),
          );
        } catch (error) {
          log.warn('feedback_not_read', { application: application.id, ...reasonOf(error) });
        }
      }),
    );
  }

  /** Marks the record's commands as being withdrawn, and gives them. */
  private async withdraw(hub: string, record: FeedbackRecord): Promise<DeviceRef[]> {
    const { config, identities, ledger } = this.parts;
    const withdrawal = WITHDRAWALS[record.status];
    if (!withdrawal) return [];
    const owner = (await identities.ownersOf(record.deviceId)).find(
      ({ scope, azureId }) => sameHub(scope, hub) && azureId === record.deviceId,
    );
    if (!owner || !config.applications.get(owner.application)?.commands.feedback) return [];
    const known = (await ledger.ofDevice(owner, MAX_ROWS)).map(({ value }) => value);
    const commands = givenUp(known, record);
    for (const { id } of commands) await ledger.apply(owner, id, { type: 'withdraw', ...withdrawal });
    return commands;
  }
}
