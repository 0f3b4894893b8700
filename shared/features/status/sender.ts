import { ConnectorError } from '../../helpers/errors';
import { isObject, type Json, quote } from '../../helpers/json';
import { SECOND_MS, withDeadline } from '../../helpers/time';
import type { Command } from '../commands/command';
import { parseEnvelope } from '../commands/envelope';
import { parseOrRefuse } from '../commands/parse';
import type { Config } from '../config/settings';
import { policyOf } from '../devices/policy';
import { recipientOf } from '../devices/recipient';
import { deviceKey, type DeviceRef } from '../devices/record';
import type { StatusParts } from './parts';
import type { Sending } from './views';

/** The push usually takes less. A slower one goes on behind the answer. */
const PUSH_WAIT_MS = 5 * SECOND_MS;

export function sendingOf({ status, applications }: Config, id: string): Sending {
  const commands = applications.get(id)?.commands;
  const methods = Object.keys(commands?.methods ?? {});
  if (!status.allowSending) {
    return {
      methods,
      whyNot: 'sending from this page is off; set status.allowSending to true in connector.json',
    };
  }
  return commands?.mode === 'off' ? { methods, whyNot: `commands.mode is off for ${id}` } : { methods };
}

/** Puts an operator's command straight into the ledger, where it waits in order like any other. */
export class Sender {
  constructor(private readonly parts: StatusParts) {}

  /** `requestId` makes it safe to ask again after a lost answer: the same id is the same command. */
  async send(ref: DeviceRef, requestId: string, envelope: Json | undefined): Promise<Command> {
    const { config, store, commands } = this.parts;
    const { whyNot } = sendingOf(config, ref.application);
    if (whyNot) throw new ConnectorError('forbidden', whyNot);
    const application = config.applications.get(ref.application);
    const record = application && (await store.get(ref));
    if (!application || !record) {
      throw new ConnectorError('not_found', `the connector knows no device ${quote(deviceKey(ref))}`);
    }
    const notServed = policyOf(application, record).whyNot;
    if (notServed) throw new ConnectorError('bad_request', notServed);
    if (!isObject(envelope)) {
      throw new ConnectorError('bad_request', 'the body must be JSON like {"port":1,"payload":"AQ=="}');
    }
    const parsed = parseOrRefuse(undefined, () => parseEnvelope(envelope, application.commands));
    if ('refusal' in parsed) throw new ConnectorError('bad_request', parsed.refusal.message);
    const recipient = recipientOf(application, record);
    const command = await commands.record(application, ref.device, {
      origin: 'page',
      key: requestId,
      parsed,
      recipient,
    });
    await withDeadline(commands.process(ref), PUSH_WAIT_MS, 'TTS').catch(() => undefined);
    return command;
  }
}
