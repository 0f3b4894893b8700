import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel } from './channel';
import type { App, AppFunction, Duration, FunctionMetadata, TypedData } from './core-api';
import { type HostJson, timeSpanMs } from './host-json';
import type { HostCalls, InvocationResult, LogLevel, WorkerSettings } from './protocol';
import { messageOf, stackOf } from './protocol';

const LEVELS = ['trace', 'debug', 'information', 'warning', 'error', 'critical', 'none'];
/** Then the worker is killed. */
const HOOKS_MS = 5000;
const LAST_MOMENT_MS = 300;
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface Input {
  data: TypedData;
  /** Under the real host's own names, which begin with a capital. */
  metadata?: Record<string, unknown>;
}

export interface Outcome extends InvocationResult {
  returnValue?: TypedData | null;
}

const durationMs = ({ seconds = 0, nanos = 0 }: Duration = {}): number => seconds * 1000 + nanos / 1e6;

function retryDelayMs(retry: NonNullable<FunctionMetadata['retryOptions']>, retryCount: number): number {
  if (retry.retryStrategy === 'fixedDelay') return durationMs(retry.delayInterval);
  return Math.min(durationMs(retry.minimumInterval) * 2 ** retryCount, durationMs(retry.maximumInterval));
}

/** Invokes the app's functions in one worker process. */
export class Runtime {
  readonly hostJson: HostJson;
  /** A polite stop has waited in vain for an invocation. */
  hasGivenUp = false;
  private readonly timeoutMs: number;
  private readonly stopping = new AbortController();
  private readonly running = new Set<Promise<unknown>>();

  constructor(
    private readonly app: App,
    readonly settings: WorkerSettings,
    readonly host: Channel<HostCalls>,
  ) {
    this.hostJson = settings.hostJson;
    const timeout = this.hostJson.functionTimeout ?? '00:30:00';
    this.timeoutMs = timeout === '-1' ? MAX_TIMER_MS : Math.min(timeSpanMs(timeout), MAX_TIMER_MS);
    setMaxListeners(0, this.stopping.signal);
  }

  /** Aborted when the triggers are to take no more work. */
  get signal(): AbortSignal {
    return this.stopping.signal;
  }

  /** Resolves with false, and early, when the worker stops. */
  pause(delayMs: number): Promise<boolean> {
    return sleep(Math.min(delayMs, MAX_TIMER_MS), true, { signal: this.signal }).catch(() => false);
  }

  log({ name }: AppFunction, level: LogLevel, message: string): void {
    const levels = this.hostJson.logging?.logLevel ?? {};
    const least = levels[`Function.${name}`] ?? levels.Function ?? levels.default ?? 'information';
    if (LEVELS.indexOf(level) < LEVELS.indexOf(least.toLowerCase())) return;
    this.host.notify('log', { atMs: Date.now(), function: name, level, message });
  }

  /** Ends the worker at once, with no hook run. */
  end({ name }: AppFunction, message: string, exitCode: number): void {
    const entry = { atMs: Date.now(), function: name, level: 'error', message } as const;
    void this.host.call('log', entry).finally(() => process.exit(exitCode));
  }

  /** Never rejects. A function that outlasts `functionTimeout` takes its worker down, as in Azure. */
  async invoke(target: AppFunction, input: Input, retryContext?: object): Promise<Outcome> {
    const message = `Timeout value of ${this.timeoutMs} ms was exceeded.`;
    const deadline = setTimeout(() => this.end(target, message, 1), this.timeoutMs);
    try {
      return { returnValue: await this.track(this.run(target, input, retryContext)) };
    } catch (error) {
      this.log(target, 'error', `Executed 'Functions.${target.name}' (Failed): ${stackOf(error)}`);
      return { error: messageOf(error) };
    } finally {
      clearTimeout(deadline);
    }
  }

  /** Follows the function's own `retry` policy, in which -1 means for ever. */
  async invokeWithRetry(target: AppFunction, input: Input): Promise<InvocationResult> {
    const retry = target.metadata.retryOptions;
    for (let retryCount = 0; ; retryCount++) {
      const context = retry && { retryCount, maxRetryCount: retry.maxRetryCount };
      const { error } = await this.invoke(target, input, context);
      if (error === undefined || !retry || retryCount === retry.maxRetryCount) return { error };
      if (!(await this.pause(retryDelayMs(retry, retryCount)))) return { error };
    }
  }

  /** Work that a stopping worker gives a moment to end. */
  track<T>(work: Promise<T>): Promise<T> {
    this.running.add(work);
    return work.finally(() => this.running.delete(work));
  }

  async drain(): Promise<void> {
    this.stopping.abort();
    await Promise.allSettled(this.running);
  }

  /** An invocation that outlasts `drainMs` is still running when the terminate hooks are called. Without it, as at Ctrl-C, none is waited for. */
  async stop(drainMs?: number): Promise<void> {
    await Promise.race([this.drain(), sleep(drainMs ?? LAST_MOMENT_MS)]);
    this.hasGivenUp = drainMs !== undefined;
    const deadline = setTimeout(() => process.kill(process.pid, 'SIGKILL'), HOOKS_MS);
    await this.app.runHooks('appTerminate', { hookData: {} }).finally(() => clearTimeout(deadline));
    // One that a hook has ended may have a lease to give back.
    await Promise.race([this.drain(), sleep(LAST_MOMENT_MS)]);
  }

  private async run(
    target: AppFunction,
    { data, metadata = {} }: Input,
    retryContext?: object,
  ): Promise<Outcome['returnValue']> {
    const hookData = {};
    const triggerMetadata = Object.fromEntries(
      Object.entries(metadata).map(([key, value]) => [key, { json: JSON.stringify(value ?? null) }]),
    );
    const model = this.app.model.getInvocationModel({
      invocationId: randomUUID(),
      metadata: target.metadata,
      request: { inputData: [{ name: target.trigger.name, data }], triggerMetadata, retryContext },
      log: (level: LogLevel, category: string, message: string) => {
        const entry = { level, category, message, hookData };
        for (const hook of this.app.hooks('log')) hook(entry);
        this.log(target, entry.level, entry.message);
      },
    });
    const { context, inputs } = await model.getArguments();
    const before = { hookData, invocationContext: context, inputs, functionCallback: target.handler };
    await this.app.runHooks('preInvocation', before);

    const after: { result?: unknown; error?: unknown } = { ...before, result: null, error: null };
    try {
      after.result = await model.invokeFunction(context, before.inputs, before.functionCallback);
    } catch (error) {
      after.error = error ?? new Error('The function threw no value.');
    }
    await this.app.runHooks('postInvocation', after);
    if (after.error !== null && after.error !== undefined) throw after.error as unknown;
    return (await model.getResponse(context, after.result)).returnValue;
  }
}
