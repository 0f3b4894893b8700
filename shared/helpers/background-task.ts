import { backoffMs, type Clock, MINUTE_MS, type Random, SECOND_MS } from './time';

/** About an hour. After that, the work waits until it is asked for again. */
const MAX_FAILURES = 70;

/** Runs `work` when asked, never twice at once, and again with back-off after it fails. */
export class BackgroundTask {
  private cancel?: () => void;
  private running?: Promise<void>;
  private askedAgain = false;
  private failures = 0;
  private stopped = false;

  constructor(
    private readonly parts: { clock: Clock; random: Random },
    private readonly work: () => Promise<void>,
    private readonly onError: (error: unknown) => void,
    /** How long to wait before a run, asked when the run is planned. */
    private readonly delayMs: () => number = () => 0,
  ) {}

  ask(): void {
    if (this.running) this.askedAgain = true;
    else if (!this.cancel) this.plan(0);
  }

  /** Resolves when no run is under way. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.cancel?.();
    await this.running;
  }

  private plan(leastMs: number): void {
    if (this.stopped) return;
    this.cancel = this.parts.clock.after(Math.max(leastMs, this.delayMs()), () => {
      this.cancel = undefined;
      this.askedAgain = false;
      this.running = this.run();
    });
  }

  private async run(): Promise<void> {
    await this.work().then(
      () => (this.failures = 0),
      (error: unknown) => {
        this.failures = (this.failures + 1) % MAX_FAILURES;
        this.onError(error);
      },
    );
    this.running = undefined;
    if (this.failures > 0) this.plan(backoffMs(this.failures, SECOND_MS, MINUTE_MS, this.parts.random));
    else if (this.askedAgain) this.plan(0);
  }
}
