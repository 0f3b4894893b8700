import { createHash, randomUUID } from 'node:crypto';
import type { Application } from '../../features/config/settings';
import { policyOf } from '../../features/devices/policy';
import { recipientOf } from '../../features/devices/recipient';
import type { DeviceRecord, DeviceRef } from '../../features/devices/record';
import { cached } from '../../helpers/cache';
import { hasCode, type Reason, reasonOf } from '../../helpers/errors';
import { DAY_MS, MINUTE_MS, SECOND_MS } from '../../helpers/time';
import type { MqttMessage, MqttSubscription } from '../../systems/mqtt/client';
import { readTopic, topicFilter } from '../../systems/mqtt/topic';
import type { ListenParts } from '../adapter';
import { parseBrokerCommand } from './command-message';
import { brokerTopicsOf } from './server';
import type { TopicOwners } from './topic-owners';

interface BrokerCommandsParts extends ListenParts {
  /** When this listener was last known to run before this start, and the time of this start. */
  away?: { sinceMs: number; untilMs: number };
}

/** No device id is longer, and the ledger's keys have a limit. */
const MAX_NAME_BYTES = 128;
const MAX_ROWS_SEARCHED = 5000;
/** What comes this soon after a start may have waited at the broker. */
const BACKLOG_MS = MINUTE_MS;

const UNKNOWN_DEVICE: Reason = {
  code: 'unknown_device',
  message: 'the application has no such device, or neither an uplink nor a sync has shown it yet',
};

/** What stays the same when a broker repeats a delivery. */
function fingerprintOf({ packetId, userProperties, payload }: MqttMessage): string {
  const hash = createHash('sha256').update(JSON.stringify([packetId, userProperties]));
  return hash.update(payload).digest('hex').slice(0, 32);
}

/** Takes an application's commands from its broker. Each is acknowledged once the ledger has it. */
export class BrokerCommands {
  /** A message whose handling is tried again must find the row that an earlier try may have written. */
  private readonly keys = new WeakMap<MqttMessage, string>();

  constructor(
    private readonly parts: BrokerCommandsParts,
    private readonly application: Application,
    private readonly owners: TopicOwners,
  ) {}

  subscriptions(): MqttSubscription[] {
    const { down } = brokerTopicsOf(this.application);
    const handle = async (message: MqttMessage): Promise<void> => {
      const name = readTopic(down, message.topic)?.device;
      if (name !== undefined && Buffer.byteLength(name) <= MAX_NAME_BYTES) return this.take(name, message);
      const topic = message.topic.slice(0, 200);
      const why = 'the topic does not name a device as broker.topics.down does';
      this.parts.log.warn('command_ignored', { application: this.application.id, topic, message: why });
    };
    return [{ filter: topicFilter(down), handle }];
  }

  private async take(name: string, message: MqttMessage): Promise<void> {
    const { application, owners } = this;
    const { commands, away, clock, log } = this.parts;
    const record = await owners.find(application, name);
    const refusal = await this.whyRefused(record);
    // Applications may share a template. Then each sees the others' commands, which are not its to answer.
    if (refusal && (await owners.belongsElsewhere(application, message.topic))) return;
    const ref = { application: application.id, device: record?.device ?? name };
    const { parsed, messageId } = parseBrokerCommand(message, application.commands);
    const delivery = fingerprintOf(message);
    const [enqueuedAtMs, { expiresInSeconds }] = [clock.now(), message];
    const waitingSinceMs = away && enqueuedAtMs < away.untilMs + BACKLOG_MS ? away.sinceMs : undefined;
    const repeats = messageId === undefined && message.repeated && (await this.wasRecorded(ref, delivery));
    const command = repeats
      ? undefined
      : await commands.record(application, ref.device, {
          origin: 'broker',
          key: messageId === undefined ? cached(this.keys, message, randomUUID) : `id:${messageId}`,
          parsed: refusal ? { name: parsed.name, refusal } : parsed,
          messageId,
          recipient: record && { ...recipientOf(application, record), waitingSinceMs },
          enqueuedAtMs,
          deadlineMs:
            expiresInSeconds === undefined ? undefined : enqueuedAtMs + expiresInSeconds * SECOND_MS,
          context: { delivery },
        });
    if (command?.enqueuedAtMs !== enqueuedAtMs)
      log.info('command_repeated', { ...ref, commandId: command?.id });
    void commands.process(ref);
  }

  private async whyRefused(record: DeviceRecord | undefined): Promise<Reason | undefined> {
    if (!record) return UNKNOWN_DEVICE;
    const { whyNot } = policyOf(this.application, record);
    if (whyNot) return { code: 'not_served', message: whyNot };
    try {
      await this.owners.claim(this.application, record);
      return undefined;
    } catch (error) {
      if (!hasCode(error, 'identity_collision')) throw error;
      const { application, device } = record;
      this.parts.log.error('command_refused', { application, device, ...reasonOf(error) });
      return reasonOf(error);
    }
  }

  /** Packet ids come round again, so only a recent row counts. */
  private async wasRecorded(ref: DeviceRef, delivery: string): Promise<boolean> {
    const { ledger, clock } = this.parts;
    return (await ledger.ofDevice(ref, MAX_ROWS_SEARCHED)).some(
      ({ value }) => value.context?.delivery === delivery && clock.now() - value.enqueuedAtMs < DAY_MS,
    );
  }
}
