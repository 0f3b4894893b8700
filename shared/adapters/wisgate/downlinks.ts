import type { Application } from '../../features/config/settings';
import { stateKeyOf } from '../../features/devices/state-tables';
import type { Publisher } from '../../features/mqtt-connections/publisher';
import { ConnectorError } from '../../helpers/errors';
import { fillTopic } from '../../systems/mqtt/topic';
import type { Account } from '../../systems/storage/account';
import type { Table } from '../../systems/storage/table';
import type { TtsDownlink } from '../../systems/tts/message';
import type { Network, Operation, PushResult } from '../../systems/tts/network';
import type { Encoding } from './message';
import { wisgateTopicsOf } from './server';
import { type DeviceEncoding, ENCODINGS, encodingsIn } from './uplinks';

const unsupported = (message: string): ConnectorError => new ConnectorError('unsupported', message);

/** A WisGate takes downlinks on a topic. It shows no queue, has no formatter, and reports nothing. */
export class WisgateDownlinks implements Network {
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

  private async encodingOf(device: string): Promise<Encoding> {
    const { id, wisgate } = this.application;
    if (wisgate?.encoding) return wisgate.encoding;
    const stored = await this.encodings.get(stateKeyOf(ENCODINGS, { application: id, device }));
    if (stored) return stored.value.encoding;
    throw new ConnectorError(
      'unknown_encoding',
      `no uplink of the device has shown whether the gateway takes hex or base64; set applications.${id}.wisgate.encoding`,
    );
  }
}
