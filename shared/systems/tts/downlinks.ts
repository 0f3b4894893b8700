import { ConnectorError, hasCode, messageOf } from '../../helpers/errors';
import { isObject, type Json } from '../../helpers/json';
import { applicationPath, devicePath, type TtsApi } from './api';
import type { TtsDownlink } from './message';
import type { Formatter, Network, Operation, PushResult } from './network';

const READ_TIMEOUT_MS = 5000;

function formatterOf(formatters: Json | undefined): Formatter {
  const name = isObject(formatters) ? formatters.down_formatter : undefined;
  if (!name || name === 'FORMATTER_NONE') return 'none';
  return name === 'FORMATTER_CAYENNELPP' ? 'cayenne' : 'other';
}

/** A listed item as TTS takes it back. Its bytes are kept; an empty frame can only be asked for as an object. */
function requeued(listed: TtsDownlink): TtsDownlink {
  const { f_port, confirmed, priority, correlation_ids, confirmed_retry, class_b_c, frm_payload } = listed;
  const payload = frm_payload ? { frm_payload } : { decoded_payload: listed.decoded_payload ?? {} };
  return { f_port, confirmed, priority, correlation_ids, confirmed_retry, class_b_c, ...payload };
}

/** The downlink queue of The Things Stack, over its REST API. */
export class TtsDownlinks implements Network {
  constructor(private readonly api: TtsApi) {}

  async push(device: string, operation: Operation, downlink: TtsDownlink): Promise<PushResult> {
    try {
      await this.post(device, operation, [downlink]);
      return 'queued';
    } catch (error) {
      if (!hasCode(error, 'tts_no_answer')) throw error;
      throw new ConnectorError('push_unknown', messageOf(error), { retryable: true });
    }
  }

  async list(device: string): Promise<TtsDownlink[] | undefined> {
    try {
      const body = await this.read(`${this.pathOf(device)}/down`, 'RIGHT_APPLICATION_TRAFFIC_READ');
      return Array.isArray(body.downlinks) ? (body.downlinks as TtsDownlink[]) : [];
    } catch (error) {
      if (hasCode(error, 'tts_forbidden', 'tts_not_found', 'tts_refused')) return undefined;
      throw error;
    }
  }

  async keepOnly(device: string, listed: TtsDownlink[]): Promise<void> {
    await this.post(device, 'replace', listed.map(requeued));
  }

  /** A device's own formatters, if it has any, replace the application's entirely. */
  async formatter(device: string): Promise<Formatter | undefined> {
    try {
      const own = await this.read(
        `${this.pathOf(device)}?field_mask=formatters`,
        'RIGHT_APPLICATION_DEVICES_READ',
      );
      if (own.formatters) return formatterOf(own.formatters);
      const path = `/as${applicationPath(this.api.application.id)}/link?field_mask=default_formatters`;
      return formatterOf((await this.read(path, 'RIGHT_APPLICATION_SETTINGS_BASIC')).default_formatters);
    } catch (error) {
      if (hasCode(error, 'tts_forbidden', 'tts_not_found', 'tts_refused')) return undefined;
      throw error;
    }
  }

  private pathOf(device: string): string {
    return `/as${devicePath(this.api.application.id, device)}`;
  }

  private async read(path: string, right: string): Promise<Record<string, Json>> {
    return (await this.api.call({ host: 'cluster', path, right, timeoutMs: READ_TIMEOUT_MS })).body;
  }

  private async post(device: string, operation: Operation, downlinks: TtsDownlink[]): Promise<void> {
    await this.api.call({
      method: 'POST',
      host: 'cluster',
      path: `${this.pathOf(device)}/down/${operation}`,
      body: { downlinks },
      right: 'RIGHT_APPLICATION_TRAFFIC_DOWN_WRITE',
    });
  }
}
