import type { Application } from '../../features/config/settings';
import type { DeviceRef } from '../../features/devices/record';
import { stateTable } from '../../features/devices/state-tables';
import { accept, countLost, type IntakeParts, readOrDeadLetter } from '../../features/pipeline/intake';
import { boundedCache } from '../../helpers/cache';
import type { MqttSubscription } from '../../systems/mqtt/client';
import { readTopic, topicFilter } from '../../systems/mqtt/topic';
import type { Account } from '../../systems/storage/account';
import type { Table } from '../../systems/storage/table';
import { type Encoding, readWisgateUplink } from './message';
import { wisgateTopicsOf } from './server';

export interface DeviceEncoding extends DeviceRef {
  encoding: Encoding;
}

export const ENCODINGS = 'wisgate-encodings';

/** The encoding of each device's uplinks. It is in Storage, because any instance may push a downlink. */
export const encodingsIn = (account: Account): Table<DeviceEncoding> => stateTable(account, ENCODINGS);

export function wisgateSubscriptions(parts: IntakeParts, application: Application): MqttSubscription[] {
  const { rx } = wisgateTopicsOf(application);
  const configured = application.wisgate?.encoding;
  const encodings = encodingsIn(parts.account);
  // Only the lease holder writes, and this cache ends with its lease, so it cannot go stale.
  const written = boundedCache<Encoding>(parts.tuning.cachedDevices);
  const senderOf = (topic: string): { ref: DeviceRef; devEui: string } | undefined => {
    const devEui = readTopic(rx, topic)?.devEui;
    return devEui === undefined
      ? undefined
      : { ref: { application: application.id, device: devEui.toLowerCase() }, devEui };
  };
  const handle: MqttSubscription['handle'] = async ({ topic, payload }) => {
    const sender = senderOf(topic);
    if (!sender) return;
    const { ref, devEui } = sender;
    const uplink = await readOrDeadLetter(parts, ref, payload, (text) =>
      readWisgateUplink(text, devEui, configured),
    );
    if (!uplink) return;
    const { message, encoding } = uplink;
    if (!configured && encoding && written.get(ref.device) !== encoding) {
      await encodings.put({ ...ref, encoding });
      written.set(ref.device, encoding);
    }
    await accept(parts, application.id, message);
  };
  const onDropped: MqttSubscription['onDropped'] = ({ topic }, error) => {
    const sender = senderOf(topic);
    if (sender) countLost(parts, sender.ref, error);
  };
  return [{ filter: topicFilter(rx), handle, onDropped }];
}
