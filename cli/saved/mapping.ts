import { ANY_VAULT, describeProblems, loadConfig, readConfig } from '../../shared/features/config/load';
import type { Config, Inherited } from '../../shared/features/config/settings';
import { azureIdOf, policyOf } from '../../shared/features/devices/policy';
import { telemetryOf } from '../../shared/features/uplink/mapper';
import { parseTime, whySkipped } from '../../shared/features/uplink/telemetry';
import { Transformer } from '../../shared/features/uplink/transform/transformer';
import { hasCode, messageOf } from '../../shared/helpers/errors';
import { isObject, type Json } from '../../shared/helpers/json';
import type { Telemetry } from '../../shared/systems/azure/telemetry';
import { attributesOf, versionIdsOf } from '../../shared/systems/tts/attributes';
import { MAX_MESSAGE_BYTES, readMessage, type TtsMessage } from '../../shared/systems/tts/message';
import { printable } from '../terminal';
import type { Saved } from '.';

export interface Mapped {
  deviceId: string;
  application?: string;
  settings: Inherited;
  modelId?: string;
  messages: Telemetry[];
}

/** Mapping reads no secret, and needs no application. Without `file` it has the defaults. */
export function configForMapping(file: string | undefined): Config {
  if (file === undefined) return readConfig({}, ANY_VAULT, '.');
  const config = loadConfig(ANY_VAULT, file);
  const general = config.problems.filter(({ path }) => !/^applications(\.|$)/.test(path));
  if (general.length > 0) throw new Error(`the configuration cannot be used:\n${describeProblems(general)}`);
  return config;
}

/** The webhook falls back to the time of arrival. For a saved message that would be a silent misreading. */
function requireTime({ uplink_message: uplink, received_at }: TtsMessage): void {
  const time = uplink?.received_at ?? received_at;
  if (time && (typeof time !== 'string' || Number.isNaN(parseTime(time))))
    throw new Error('received_at is not a time like 2026-01-31T12:00:00Z');
}

function refuseWisgate(value: Json): void {
  if (isObject(value) && !value.end_device_ids && typeof value.devEUI === 'string')
    throw new Error(
      'this is a WisGate message, which the connector takes from the gateway with "source": "wisgate"; ' +
        'to try its values here, put its object into a TTS message as uplink_message.decoded_payload',
    );
}

/** Turns saved messages into the telemetry that the connector would send. */
export class Mapping {
  private readonly transformer = new Transformer();

  /** `tidy` switches that option on, whatever the configuration says. */
  constructor(
    private readonly config: Config,
    private readonly tidy = false,
  ) {}

  settingsOf(application = ''): Inherited {
    const { applications, broken, inherited } = this.config;
    const problems = broken.get(application)?.problems;
    if (problems) throw new Error(`its application cannot be used: ${describeProblems(problems, '; ')}`);
    const settings = applications.get(application) ?? inherited;
    return this.tidy ? { ...settings, telemetry: { ...settings.telemetry, tidy: true } } : settings;
  }

  async map(value: Json): Promise<Mapped | { skipped: string }> {
    refuseWisgate(value);
    const message = readMessage(value);
    if (Buffer.byteLength(JSON.stringify(message)) > MAX_MESSAGE_BYTES)
      throw new Error('the message is larger than 1 MB');
    const skipped = whySkipped(message);
    if (skipped) return { skipped };
    requireTime(message);
    const { device_id: device, dev_eui: devEui, application_ids } = message.end_device_ids;
    const application = application_ids?.application_id;
    const settings = this.settingsOf(application);
    const { attributes, version_ids } = message.uplink_message ?? {};
    const versionIds = versionIdsOf(version_ids);
    const { modelId } = policyOf(settings, {
      attributes: attributesOf(attributes),
      applicationAttributes: {},
      versionIds,
    });
    const how = {
      settings: settings.telemetry,
      device: { modelId, versionIds },
      transformer: this.transformer,
    };
    const messages = await telemetryOf(message, how, Date.now());
    if (messages.length === 0) return { skipped: 'its transform gave null or []' };
    const deviceId = azureIdOf(settings.deviceId, { application, device, devEui });
    return { deviceId, application, settings, modelId, messages };
  }

  /** Names each unusable message on standard error, and sets the exit code. */
  async *all(
    source: AsyncIterable<Saved>,
  ): AsyncGenerator<{ place: string } & (Mapped | { skipped: string })> {
    for await (const saved of source) {
      const { place } = saved;
      try {
        if ('error' in saved) throw new Error(saved.error);
        yield { place, ...(await this.map(saved.value)) };
      } catch (error) {
        if (hasCode(error, 'other_event')) yield { place, skipped: messageOf(error) };
        else {
          console.error(printable(`${place}: ${(error as Error).message}`));
          process.exitCode = 1;
        }
      }
    }
  }
}
