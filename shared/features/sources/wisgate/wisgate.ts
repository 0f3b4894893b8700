import { LRUCache } from 'lru-cache';
import { ConnectorError } from '../../../helpers/errors';
import { upTo } from '../../../helpers/lazy';
import type { MqttSubscription } from '../../../systems/mqtt/client';
import { fillTopic, readTopic, topicFilter } from '../../../systems/mqtt/topic';
import type { Account } from '../../../systems/storage/account';
import type { Table } from '../../../systems/storage/table';
import type { TtsDownlink } from '../../../systems/tts/message';
import type { Network, Operation, PushResult } from '../../../systems/tts/network';
import type { Application, Tuning } from '../../config/settings';
import type { DeviceRef } from '../../devices/record';
import { stateKeyOf, stateTable } from '../../devices/state-tables';
import type { Publisher } from '../../mqtt-connections/publisher';
import { wisgateTopicsOf } from '../../mqtt-connections/templates';
import { accept, countLost, type IntakeParts, readOrKeep } from '../intake';
import { type Encoding, readWisgateUplink } from './message';

export interface WisgateParts extends IntakeParts {
  account: Account;
  tuning: Tuning;
}

interface DeviceEncoding extends DeviceRef {
  encoding: Encoding;
}

const KIND = 'wisgate-encodings';

/** The encoding of each device's uplinks. It is in Storage, because any instance may push a downlink. */
const encodingsIn = (account: Account): Table<DeviceEncoding> => stateTable(account, KIND);

export function wisgateSubscriptions(parts: WisgateParts, application: Application): MqttSubscription[] {
  const { rx } = wisgateTopicsOf(application);
  const configured = application.wisgate?.encoding;
  const encodings = encodingsIn(parts.account);
  // Only the lease holder writes, and this ends with its lease, so it cannot go stale.
  const written = new LRUCache<string, Encoding>(upTo(parts.tuning.cachedDevices));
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
    const uplink = await readOrKeep(parts, ref, payload, (text) =>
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

const unsupported = (message: string): ConnectorError => new ConnectorError('unsupported', message);

/** A WisGate takes downlinks on a topic. It shows no queue, has no formatter, and reports nothing. */
export class WisgateNetwork implements Network {
  readonly reportsEvents = false;
  readonly answersPushes = false;
  private readonly encodings: Table<DeviceEncoding>;

  constructor(
    account: Account,
    private readonly application: Application,
    private readonly publisher: Publisher,
  ) {
    this.encodings = encodingsIn(account);
  }

  async push(device: string, operation: Operation, downlink: TtsDownlink): Promise<PushResult> {
    const { f_port: fPort, confirmed = false, frm_payload = '', decoded_payload = {} } = downlink;
    if (operation === 'replace') throw unsupported("a WisGate's downlink queue cannot be replaced; use push");
    if (downlink.class_b_c)
      throw unsupported('a WisGate takes no set time and no gateways; leave out SendAt and Gateways');
    if (Object.keys(decoded_payload).length > 0) {
      const message =
        'a WisGate has no downlink formatter to encode a JSON payload; send base64 or hex, or give the method an encoding';
      throw new ConnectorError('no_formatter', message);
    }
    // The configured number may be inherited from the top level, where it is meant for TTS.
    const maxAttempts = downlink.confirmed_retry?.max_attempts;
    if (maxAttempts !== undefined && maxAttempts !== this.application.commands.maxAttempts) {
      throw unsupported('a WisGate decides by itself how often to transmit; leave out MaxAttempts');
    }
    const hex = (await this.encodingOf(device)) === 'hexstring';
    const data = hex ? Buffer.from(frm_payload, 'base64').toString('hex') : frm_payload;
    const topic = fillTopic(wisgateTopicsOf(this.application).tx, { devEui: device });
    await this.publisher.push(topic, { confirmed, fPort, data });
    return 'handedOver';
  }

  list(): Promise<'unreadable'> {
    return Promise.resolve('unreadable');
  }

  radioState(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  turnAtMs(): number {
    return 0;
  }

  keepOnly(): Promise<void> {
    return Promise.reject(unsupported("a downlink cannot be taken out of a WisGate's queue"));
  }

  formatter(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  private async encodingOf(device: string): Promise<Encoding> {
    const { id, wisgate } = this.application;
    if (wisgate?.encoding) return wisgate.encoding;
    const stored = await this.encodings.get(stateKeyOf(KIND, { application: id, device }));
    if (stored) return stored.value.encoding;
    throw new ConnectorError(
      'unknown_encoding',
      `no uplink of the device has shown whether the gateway takes hex or base64; set applications.${id}.wisgate.encoding`,
    );
  }
}
