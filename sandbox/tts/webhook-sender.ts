import http from 'node:http';
import https from 'node:https';
import pLimit from 'p-limit';
import { messageOf, TtsError } from './errors';
import {
  type Delivery,
  type Device,
  isHosted,
  type Published,
  type Stack,
  timestamp,
  type Webhook,
} from './model';
import { masked } from './wire';

const WORKERS = 1024;
const MAX_WAITING = 1024;
const KEPT_ANSWER_BYTES = 1024;

type Answer = Pick<Delivery, 'status' | 'error'> & { body?: string };

/** The RFC 6570 forms that webhooks use: `{name}`, `{/name}` and `{?name}`. */
function expand(template: string, device: Device): string {
  const values = new Map([
    ['appID', device.application.id],
    ['applicationID', device.application.id],
    ['devID', device.id],
    ['deviceID', device.id],
    ['devEUI', device.devEui?.toUpperCase()],
    ['devAddr', device.session?.devAddr],
  ]);
  return template.replace(/\{([/?]?)(\w+)\}/g, (_, operator: string, name: string) => {
    const value = values.get(name);
    if (value === undefined) return '';
    return operator === '?' ? `?${name}=${value}` : operator + value;
  });
}

/** The path is a reference below the base, so all but an empty one and `/` lose the base's query. */
function resolveWebhookUrl(baseUrl: string, path: string): URL {
  const base = new URL(baseUrl);
  if (/^[^?]/.test(path) && !base.pathname.endsWith('/')) base.pathname += '/';
  return new URL(path.replace(/^\/+/, ''), base);
}

/** Calls webhooks as TTS does: one try, side by side and so in no order. */
export class WebhookSender {
  private readonly pool = pLimit(WORKERS);
  private readonly plainAgent = new http.Agent({ keepAlive: true, timeout: 60_000 });
  private readonly tlsAgent: https.Agent;
  private stopped = false;

  constructor(
    private readonly stack: Stack,
    ca: string,
  ) {
    this.tlsAgent = new https.Agent({ keepAlive: true, timeout: 60_000, ca });
  }

  /** The status of each webhook that takes this message. */
  deliver(device: Device, published: Published): Promise<number>[] {
    return [...device.application.webhooks.values()]
      .filter((hook) => hook[published.type] && !hook.paused && !this.isSuspended(hook))
      .map((hook) =>
        this.pool.activeCount + this.pool.pendingCount < WORKERS + MAX_WAITING
          ? this.pool(() => this.attempt(hook, device, published))
          : Promise.resolve(0),
      );
  }

  stop(): void {
    this.stopped = true;
    this.dropConnections();
  }

  dropConnections(): void {
    this.plainAgent.destroy();
    this.tlsAgent.destroy();
  }

  private isSuspended({ health_status: health }: Webhook): boolean {
    const { unhealthyAttemptsThreshold: threshold, unhealthyRetryIntervalMs } = this.stack.options;
    if (!health?.unhealthy || threshold === 0 || Number(health.unhealthy.failed_attempts) < threshold) {
      return false;
    }
    const failedAtMs = Date.parse(health.unhealthy.last_failed_attempt_at);
    return this.stack.clock.now() < failedAtMs + unhealthyRetryIntervalMs;
  }

  private async attempt(hook: Webhook, device: Device, published: Published): Promise<number> {
    if (this.stopped) return 0;
    const startMs = performance.now();
    let url = hook.base_url;
    let answer: Answer;
    try {
      const target = resolveWebhookUrl(expand(url, device), expand(hook[published.type]?.path ?? '', device));
      url = target.href;
      const paths = hook.field_mask?.paths?.map((path) => path.replace(/^up\./, ''));
      const body = JSON.stringify(paths?.length ? masked(published.message, paths) : published.message);
      answer = await this.post(target, this.headersOf(hook, device), body);
    } catch (error) {
      answer = { status: 0, error: messageOf(error) };
    }
    this.recordHealth(hook, url, answer);
    const { status, error } = answer;
    const durationMs = performance.now() - startMs;
    this.stack.events.emit('delivery', { ...published, url, status, error, durationMs });
    return status;
  }

  private headersOf(hook: Webhook, device: Device): Record<string, string> {
    const { host } = this.stack;
    const version = isHosted(this.stack, device.application) ? '3.36.0' : '3.32.1';
    const route = `applications/${device.application.id}/webhooks/${hook.ids.webhook_id}/devices/${device.id}`;
    return {
      ...hook.headers,
      ...(hook.downlink_api_key && {
        'X-Downlink-Apikey': hook.downlink_api_key,
        'X-Downlink-Push': `https://${host}/api/v3/as/${route}/down/push`,
        'X-Downlink-Replace': `https://${host}/api/v3/as/${route}/down/replace`,
      }),
      'Content-Type': 'application/json',
      'User-Agent': `TheThingsStack/${version} (linux/amd64)`,
      'X-Tts-Domain': host,
    };
  }

  private post(url: URL, headers: Record<string, string>, body: string): Promise<Answer> {
    if (url.hostname !== '127.0.0.1' && url.hostname !== 'localhost') {
      throw new Error(`The simulated TTS calls only loopback, not ${url.hostname}.`);
    }
    const { webhookTimeoutMs } = this.stack.options;
    const [client, agent] = url.protocol === 'https:' ? [https, this.tlsAgent] : [http, this.plainAgent];
    return new Promise((resolve, reject) => {
      const request = client.request(url, { method: 'POST', headers, agent }, (response) => {
        let text = '';
        response.on(
          'data',
          (chunk: Buffer) => (text = (text + chunk.toString()).slice(0, KEPT_ANSWER_BYTES)),
        );
        response.on('end', () => resolve({ status: response.statusCode ?? 0, body: text }));
        response.on('error', reject);
      });
      const timeOut = (): unknown => request.destroy(new Error(`No answer in ${webhookTimeoutMs} ms.`));
      const deadline = setTimeout(timeOut, webhookTimeoutMs);
      request.on('close', () => clearTimeout(deadline));
      request.on('error', reject).end(body);
    });
  }

  private recordHealth(hook: Webhook, url: string, { status, body, error }: Answer): void {
    if (status >= 200 && status < 300) {
      hook.health_status = { healthy: {} };
      return;
    }
    const value = { url, webhook_id: hook.ids.webhook_id, ...(status > 0 && { status_code: status, body }) };
    hook.health_status = {
      unhealthy: {
        failed_attempts: String(Number(hook.health_status?.unhealthy?.failed_attempts ?? 0) + 1),
        last_failed_attempt_at: timestamp(this.stack.clock.now()),
        last_failed_attempt_details: {
          ...new TtsError('request', status > 0 ? { status_code: status } : undefined).details(false),
          ...(error && { cause: { message_format: error, code: 2 } }),
          details: [{ '@type': 'type.googleapis.com/google.protobuf.Struct', value }],
        },
      },
    };
  }
}
