import { randomUUID } from 'node:crypto';
import rhea, { type Message } from 'rhea';
import type { Hub } from '../hub';
import { objectOf, parseJson } from '../json';
import { checkSize } from '../messages';
import { Refusal } from '../refusal';
import { bodyOf, dataSection, idText } from './encoding';
import type { Outlet } from './links';
import type { Presence } from './presence';

const CONNECT_RECHECK_MS = 100;

export interface MethodResult {
  status: number;
  payload: unknown;
}

export interface MethodTimeouts {
  responseTimeoutMs?: number;
  connectTimeoutMs?: number;
}

function resultOf(answer: Message): MethodResult {
  const status = objectOf(answer.application_properties)['IoThub-status'];
  if (typeof status !== 'number') throw new Refusal('BadDeviceResponse', 'IoThub-status is not an integer');
  const body = bodyOf(answer);
  return { status, payload: body.length > 0 ? parseJson(body) : null };
}

export class Methods {
  /** Keyed by device id and correlation id. */
  private readonly waiting = new Map<string, (answer: Message) => void>();

  constructor(
    private readonly hub: Hub,
    private readonly presence: Presence,
  ) {}

  async invoke(
    deviceId: string,
    name: string,
    payload: unknown = null,
    { responseTimeoutMs = 30_000, connectTimeoutMs = 0 }: MethodTimeouts = {},
  ): Promise<MethodResult> {
    const { devices, meter, clock } = this.hub;
    const body = Buffer.from(JSON.stringify(payload));
    meter.requireStandardTier();
    devices.require(deviceId);
    checkSize(body.length, 128);
    const outlet = await this.reach(deviceId, clock.now() + connectTimeoutMs);
    const correlationId = randomUUID();
    const key = `${deviceId} ${correlationId}`;
    outlet.push({
      body: dataSection(body),
      correlation_id: rhea.string_to_uuid(correlationId),
      application_properties: { 'IoThub-methodname': name },
    });
    const answer = await new Promise<Message | undefined>((resolve) => {
      const cancel = clock.after(responseTimeoutMs, () => resolve(undefined));
      this.waiting.set(key, (message) => {
        cancel();
        resolve(message);
      });
    });
    this.waiting.delete(key);
    if (!answer) throw new Refusal('GatewayTimeout', 'The device did not answer in time');
    return resultOf(answer);
  }

  takeAnswer(deviceId: string, answer: Message): void {
    this.waiting.get(`${deviceId} ${idText(answer.correlation_id) ?? ''}`)?.(answer);
  }

  private async reach(deviceId: string, deadlineMs: number): Promise<Outlet> {
    const { clock } = this.hub;
    for (;;) {
      const outlet = this.presence.outlet(deviceId, 'methods/devicebound');
      if (outlet) return outlet;
      if (clock.now() >= deadlineMs) throw new Refusal('DeviceNotOnline', `Device ${deviceId} is not online`);
      await new Promise<void>((resolve) => clock.after(CONNECT_RECHECK_MS, resolve));
    }
  }
}
