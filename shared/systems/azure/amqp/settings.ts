import type { Clock, Random } from '../../../helpers/time';

export const IDLE_TIMEOUT_MS = 120_000;

export interface LinkSettings {
  clock: Clock;
  random: Random;
  /** rhea walks every link of a connection on each pass, so 1,000 would be slow though the hub allows it. */
  devicesPerConnection: number;
  /** The throttle on new device connections, for each hub. */
  connectionsPerSecond: number;
  /** How many of one device's messages may be inside `onMessage` at a time. */
  prefetch: number;
  /** A socket that is silent for this long is dead. In real time, as the hub's heartbeats are. */
  idleTimeoutMs: number;
  /** The deadline of each exchange with the hub, in real time. */
  stepTimeoutMs: number;
  /** Called with what a handler threw. The link stays up. */
  onHandlerError: (error: unknown) => void;
}

export const DEFAULTS: Omit<LinkSettings, 'clock' | 'random'> = {
  devicesPerConnection: 100,
  connectionsPerSecond: 100,
  prefetch: 1,
  idleTimeoutMs: IDLE_TIMEOUT_MS,
  stepTimeoutMs: 20_000,
  onHandlerError: () => undefined,
};

/** Calls a handler, so that neither a throw nor a rejection reaches rhea or the process. */
export async function callHandler(settings: LinkSettings, handler: () => unknown): Promise<void> {
  try {
    await handler();
  } catch (error) {
    settings.onHandlerError(error);
  }
}
