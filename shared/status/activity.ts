export class Activity {
  constructor(readonly parts: object) {}
  uplink(): void {}
  commandEnded(): void {}
  listenerAlive(): void {}
  async upkeep(): Promise<void> {}
  async stop(): Promise<void> {}
}
