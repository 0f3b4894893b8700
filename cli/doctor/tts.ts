import type { Application } from '../../shared/features/config/settings';
import { hasCode, memberOf } from '../../shared/helpers/errors';
import { isObject, type Json, type JsonObject } from '../../shared/helpers/json';
import { type Clock, DAY_MS, isoTime, MINUTE_MS } from '../../shared/helpers/time';
import { applicationPath, devicePath, type TtsApi } from '../../shared/systems/tts/api';
import { failed, ok, orOk, unchecked, type Verdict, warning } from './findings';
import { describeRights, neededRights, readRights, type Right } from './rights';

const SAMPLE_SIZE = 10;
const MAX_SKEW_MS = 5 * MINUTE_MS;
const EXPIRY_NOTICE_MS = 30 * DAY_MS;

export interface SampledDevice {
  device: string;
  devEui?: string;
  cluster?: string;
}

const textOf = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

/** `FORMATTER_NONE` is a zero value, which TTS leaves out. */
const has = (formatters: Json | undefined, name: string): boolean =>
  (memberOf(formatters, name) ?? 'FORMATTER_NONE') !== 'FORMATTER_NONE';

/** The checks on The Things Stack. Each check stores what it has read for the later checks. */
export class TtsChecks {
  rights = new Set<Right>();
  /** The application's first few devices. */
  devices: SampledDevice[] = [];
  deviceCount: number | undefined;
  private readonly formatters = new Map<string, Json | undefined>();

  constructor(
    private readonly application: Application,
    readonly api: TtsApi,
    private readonly clock: Clock,
  ) {}

  /** A refusal of the key still shows that the registry is there. */
  async registry(): Promise<Verdict> {
    const url = this.application.tts?.registryUrl ?? '';
    try {
      await this.authInfo();
    } catch (error) {
      if (hasCode(error, 'tts_not_found')) {
        return failed(
          `${url} does not serve the device registry`,
          "set tts.registryUrl to the Identity Server's host; the hosted services keep it on eu1",
        );
      }
      if (!hasCode(error, 'tts_unauthorized')) throw error;
    }
    return ok(`${url} answers`);
  }

  async apiKey(): Promise<Verdict> {
    this.rights = await readRights(this.api);
    const key = memberOf((await this.authInfo()).body.api_key, 'api_key');
    const expiresAtMs = Date.parse(textOf(memberOf(key, 'expires_at')) ?? '');
    return expiresAtMs - this.clock.now() < EXPIRY_NOTICE_MS
      ? warning(`it expires at ${isoTime(expiresAtMs)}`, 'move its expiry in the Console, or store a new key')
      : ok('TTS accepts it');
  }

  keyRights(): Verdict {
    const fix = 'add that to the API key in the Console';
    const missing = neededRights(this.application).filter((right) => !this.rights.has(right));
    if (missing.length > 0) return failed(`the API key lacks ${describeRights(missing)}`, fix);
    if (this.application.commands.mode === 'off' || this.rights.has('TRAFFIC_READ')) {
      return ok('the API key has what the connector needs');
    }
    const lacking = describeRights(['TRAFFIC_READ']);
    return warning(`without ${lacking}, a command cannot be withdrawn, or found after a lost answer`, fix);
  }

  async clockSkew(): Promise<Verdict> {
    const skewMs = this.clock.now() - Date.parse((await this.authInfo()).headers.get('date') ?? '');
    if (Number.isNaN(skewMs)) return unchecked('TTS does not tell its time');
    if (Math.abs(skewMs) <= MAX_SKEW_MS) return ok("this machine's agrees with that of TTS");
    const minutes = Math.round(Math.abs(skewMs) / MINUTE_MS);
    return failed(
      `this machine is ${minutes} minutes ${skewMs > 0 ? 'ahead of' : 'behind'} TTS, and tokens are signed by its time`,
      "set this machine's clock",
    );
  }

  /** The registry lists the devices of every cluster, but a cluster knows only its own devices. */
  async cluster(): Promise<Verdict> {
    const url = this.application.tts?.url ?? '';
    if (!this.rights.has('DEVICES_READ')) return unchecked(`it takes ${describeRights(['DEVICES_READ'])}`);
    await this.read('cluster', '/as/configuration', 'INFO').catch((error: unknown) => {
      if (!hasCode(error, 'tts_forbidden')) throw error;
    });
    this.devices = await this.sample();
    if (this.devices.length === 0) return ok(`${url} answers; the application has no device yet`);
    const absent: SampledDevice[] = [];
    for (const sampled of this.devices) {
      const path = `/as${devicePath(this.application.id, sampled.device)}?field_mask=formatters`;
      try {
        this.formatters.set(sampled.device, (await this.read('cluster', path, 'DEVICES_READ')).formatters);
      } catch (error) {
        if (!hasCode(error, 'tts_not_found')) throw error;
        absent.push(sampled);
      }
    }
    const [first] = absent;
    if (!first) return ok(`${url} has the application's devices`);
    const message = `${url} does not have ${first.device}, which is on ${first.cluster ?? 'another cluster'}`;
    return absent.length === this.devices.length
      ? failed(message, "set tts.url to the devices' cluster")
      : warning(message, 'an application is served on one cluster: move the device there');
  }

  /** A device's own formatters, if it has any, replace the application's entirely. */
  async payloadFormatters(): Promise<Verdict | Verdict[]> {
    const own = this.formatters.size > 0 ? [...this.formatters] : [['a new device', undefined] as const];
    let defaults: Json | undefined;
    if (own.some(([, formatters]) => !formatters)) {
      if (!this.rights.has('SETTINGS_BASIC'))
        return unchecked(`it takes ${describeRights(['SETTINGS_BASIC'])}`);
      const path = `/as${applicationPath(this.application.id)}/link?field_mask=default_formatters`;
      defaults = await this.read('cluster', path, 'SETTINGS_BASIC').then(
        (link) => link.default_formatters,
        (error: unknown) => {
          if (!hasCode(error, 'tts_not_found')) throw error;
          return undefined;
        },
      );
    }
    const without = (name: string): string | undefined =>
      own.find(([, formatters]) => !has(formatters ?? defaults, name))?.[0];
    return orOk(this.formatterVerdicts(without('up_formatter'), without('down_formatter')), 'they are set');
  }

  private formatterVerdicts(noUplink: string | undefined, noDownlink: string | undefined): Verdict[] {
    const { mode, methods } = this.application.commands;
    const fix = 'set one under Payload formatters in the Console, for the application or the device';
    const verdicts: Verdict[] = [];
    if (noUplink)
      verdicts.push(
        warning(`${noUplink} has no uplink formatter, so its telemetry has only PayloadRaw`, fix),
      );
    if (!noDownlink || mode === 'off') return verdicts;
    const needy = Object.entries(methods).find(
      ([, { payload }]) => isObject(payload) && Object.keys(payload).length > 0,
    );
    const message = `${noDownlink} has no downlink formatter`;
    verdicts.push(
      needy
        ? failed(`${message}, which the payload of the method ${needy[0]} needs`, fix)
        : warning(`${message}, so it takes base64 commands only`, fix),
    );
    return verdicts;
  }

  private async sample(): Promise<SampledDevice[]> {
    const path = `${applicationPath(this.application.id)}/devices?field_mask=application_server_address&limit=${SAMPLE_SIZE}`;
    const { body, headers } = await this.api.call({
      host: 'registry',
      path,
      right: describeRights(['DEVICES_READ']),
    });
    const { end_devices: listed } = body;
    const total = headers.get('x-total-count');
    if (total) this.deviceCount = Number(total);
    return (Array.isArray(listed) ? listed : [])
      .filter(isObject)
      .map(({ ids, application_server_address }) => ({
        device: textOf(memberOf(ids, 'device_id')) ?? '',
        devEui: textOf(memberOf(ids, 'dev_eui')),
        cluster: textOf(application_server_address),
      }));
  }

  private authInfo(): ReturnType<TtsApi['call']> {
    return this.api.call({ host: 'registry', path: '/auth_info', right: describeRights(['INFO']) });
  }

  private async read(host: 'cluster' | 'registry', path: string, right: Right): Promise<JsonObject> {
    return (await this.api.call({ host, path, right: describeRights([right]) })).body;
  }
}
