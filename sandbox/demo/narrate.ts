import { setTimeout as sleep } from 'node:timers/promises';
import type { Telemetry } from '../hub';
import type { Sandbox } from '../sandbox';

export type Say = (line: string) => void;

const PATIENCE_MS = 60_000;
const ENVELOPE = [
  'ApplicationID',
  'DeviceEUI',
  'DeviceID',
  'Port',
  'Simulated',
  'ReceivedAtUtc',
  'PayloadRaw',
];
const MAX_SHOWN = 110;

export function line(from: string, device: string, what: string): string {
  return `${new Date().toTimeString().slice(0, 8)}  ${from.padEnd(14)} ${device.padEnd(13)} ${what}`;
}

const bodyOf = ({ body }: Telemetry): Record<string, unknown> =>
  JSON.parse(body.toString()) as Record<string, unknown>;

function describe(telemetry: Telemetry): string {
  const { messageType, status = '' } = telemetry.properties;
  if (messageType) return `the sender learns the outcome: ${status}`;
  const body = bodyOf(telemetry);
  const decoded = Object.entries(body).filter(([key]) => !ENVELOPE.includes(key));
  const text = JSON.stringify(
    decoded.length > 0 ? Object.fromEntries(decoded) : { PayloadRaw: body.PayloadRaw },
  );
  return text.length > MAX_SHOWN ? `${text.slice(0, MAX_SHOWN)}…` : text;
}

const DOWNLINK_NEWS: Record<string, string | undefined> = {
  downlink_queued: 'the command waits in the downlink queue',
  downlink_sent: 'transmitted',
  downlink_nack: 'not acknowledged; TTS will try again',
  downlink_ack: 'acknowledged by the device',
};

/** Tells what the simulated hub and TTS see. It is their word, not the connector's. */
export function narrate({ hub, tts }: Sandbox, say: Say): void {
  hub.on('telemetry', (telemetry) =>
    say(
      line(
        telemetry.properties.Recovered ? 'recovered' : 'TTS -> IoT Hub',
        telemetry.deviceId,
        describe(telemetry),
      ),
    ),
  );
  tts.on('message', ({ type, device }) => {
    const news = DOWNLINK_NEWS[type];
    if (news) say(line('IoT Hub -> TTS', device, news));
  });
}

export async function waitFor(what: string, check: () => unknown): Promise<void> {
  const endMs = Date.now() + PATIENCE_MS;
  while (!(await check())) {
    if (Date.now() > endMs) throw new Error(`gave up waiting for ${what}`);
    await sleep(50);
  }
}
