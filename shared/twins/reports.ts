import type { Command } from '../commands/command';
import type { DeviceRecord } from '../devices/record';
import type { TtsMessage } from '../tts/message';

export class TwinReports {
  constructor(readonly parts: object) {}
  heard(_device: DeviceRecord, _message: TtsMessage, _arrivedAtMs: number): void {}
  async ended(_command: Command): Promise<void> {}
  async stop(): Promise<void> {}
}
