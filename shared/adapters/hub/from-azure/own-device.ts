import { ConnectorError } from '../../../helpers/errors';
import { TtsError } from '../../../systems/tts/api';
import {
  type DeviceRecords,
  type DeviceSettings,
  type Registered,
  type RootKeys,
  sameEuis,
  type Server,
  SERVERS,
} from '../../../systems/tts/device-records';
import type { Origin, OriginLock } from './origins';
import { badTag } from './tags';

const SERVER_NAMES = { ns: 'Network Server', as: 'Application Server', js: 'Join Server' };

/** Says an error of TTS in terms of the tags. TTS's own text quotes values, and names the devices of other applications. */
function explained(error: unknown): unknown {
  if (!(error instanceof TtsError)) return error;
  if (error.errorName === 'end_device_euis_taken') {
    const message =
      'another device in The Things Stack has this tags.lorawan.devEui and joinEui, or has left them behind';
    return new ConnectorError('euis_taken', message);
  }
  if (error.errorName === 'band_not_found')
    return badTag('regionalParametersVersion', 'is not a version that the band of frequencyPlanId has');
  if (error.code === 'tts_not_found' && error.message.includes('frequency plan'))
    return badTag('frequencyPlanId', 'is not a plan that The Things Stack has; they are like EU_863_870_TTN');
  if (error.code === 'tts_refused' && error.message.includes('version_ids.band_id'))
    return badTag('versionIdentifiers.bandId', 'is not the band of frequencyPlanId');
  return error;
}

/** The only way to write to a TTS device. It asks before each write whether the device is still the one that we made. */
export class OwnDevice {
  constructor(
    private readonly records: DeviceRecords,
    private readonly lock: OriginLock,
  ) {}

  /** The registry's record, if it is ours. */
  async find(): Promise<Registered | undefined> {
    const found = await this.records.registered();
    const { origin } = this.lock;
    if (!found || !origin || found.attributes.azureorigin !== origin.mark) return undefined;
    if (origin.createdAt === undefined) await this.lock.save({ ...origin, createdAt: found.createdAt });
    return (origin.createdAt ?? found.createdAt) === found.createdAt ? found : undefined;
  }

  /** The servers would take our writes over any record that they have under the id. */
  async requireFree(settings: DeviceSettings): Promise<void> {
    const found = await this.records.registered();
    if (found) {
      throw this.taken(
        sameEuis(found, settings)
          ? 'It has these EUIs, so it needs no creating; remove any root keys from the tags'
          : 'It has other EUIs; use another id',
      );
    }
    for (const server of SERVERS) {
      if (!(await this.records.euisIn(server))) continue;
      throw new ConnectorError(
        'leftover_records',
        `the ${SERVER_NAMES[server]} still has a record of an earlier ${this.name()}; delete that, or use another id`,
      );
    }
  }

  async register(origin: Origin, settings: DeviceSettings): Promise<void> {
    await this.lock.save(origin);
    try {
      // Tagging the device has opted it in, whatever the application's default.
      await this.records.register(settings, { azureintegration: 'true', azureorigin: origin.mark });
    } catch (error) {
      // An earlier try that got no answer may have arrived since. The next write checks who made the record.
      if (!(error instanceof TtsError && error.errorName === 'id_taken')) throw explained(error);
    }
  }

  async write(servers: readonly Server[], settings: DeviceSettings, keys: RootKeys): Promise<void> {
    for (const server of servers) {
      if (!(await this.confirm())) throw this.taken('It changed hands while it was being written');
      await this.records.write(server, settings, keys).catch((error: unknown) => {
        throw explained(error);
      });
    }
  }

  /** The registry's record goes last, since it is the proof that the others are ours. False when the device is not ours. */
  async delete(): Promise<boolean> {
    for (const server of SERVERS.toReversed()) {
      const held = await this.records.euisIn(server);
      if (!held) continue;
      const ours = await this.confirm();
      if (!ours) return false;
      if (sameEuis(held, ours)) await this.records.delete(server);
    }
    if (!(await this.confirm())) return false;
    await this.records.delete('registry');
    return true;
  }

  private async confirm(): Promise<Registered | undefined> {
    await this.lock.renew();
    return this.find();
  }

  private taken(more: string): ConnectorError {
    const message = `The Things Stack has a device ${this.name()} that the connector did not create, and leaves alone. ${more}`;
    return new ConnectorError('device_exists', message);
  }

  private name(): string {
    return `${this.records.api.application.id}/${this.records.device}`;
  }
}
