import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import pLimit from 'p-limit';
import type { Deadline } from '../../../helpers/deadline';
import { ConnectorError, hasCode, messageOf } from '../../../helpers/errors';
import type { Json } from '../../../helpers/json';
import { SECOND_MS, withDeadline } from '../../../helpers/time';
import type { Transform } from '../../config/settings';
import type { Answer, Task } from './transform-worker';

const TIME_LIMIT_MS = SECOND_MS;
const TIME_STEPS = 10;
const HEAP_LIMIT_MB = 96;
const START_MS = 20 * SECOND_MS;
const MAX_WAITING = 1000;

export const transformFailed = ({ setting }: Transform, why: string): ConnectorError =>
  new ConnectorError('transform_failed', `${setting} failed: ${why}; mend it, then replay the dead letters`);

const unavailable = (message: string): ConnectorError => new ConnectorError('transform_delayed', message);

/** The process's next answer. It is rejected if the process ends first. */
function answerOf(child: ChildProcess): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const ended = (cause: unknown): void =>
      reject(cause instanceof Error ? cause : new Error('its process ended'));
    child.once('exit', ended).once('error', ended);
    child.once('message', (answer: Answer) => {
      child.off('exit', ended).off('error', ended);
      resolve(answer);
    });
  });
}

/**
 * After a pause of the host, a timer fires before a waiting answer is read, or before the child has run at all.
 * So the limit is spent in steps, and a pause of any length costs only one.
 */
async function withinTimeLimit(answer: Promise<Answer>): Promise<Answer> {
  for (let step = 1; ; step++) {
    try {
      return await withDeadline(answer, TIME_LIMIT_MS / TIME_STEPS, 'it');
    } catch (error) {
      if (step === TIME_STEPS || !hasCode(error, 'timeout')) throw error;
    }
  }
}

/** Evaluates expressions one at a time, in a child process that starts on first use. A runaway one holds up no webhook. */
export class Transformer {
  private readonly queue = pLimit(1);
  private child?: ChildProcess;

  async run(transform: Transform, message: object, deadline?: Deadline): Promise<Json | undefined> {
    if (this.queue.pendingCount >= MAX_WAITING)
      throw unavailable('too many messages wait for their transform');
    const { json, error } = await this.queue(() => {
      if (deadline?.hasPassed) throw unavailable('the message was queued while it waited for its transform');
      return this.perform({ expression: transform.expression, message });
    });
    if (error !== undefined) throw transformFailed(transform, error);
    return json === undefined ? undefined : (JSON.parse(json) as Json);
  }

  stop(): void {
    this.child?.kill('SIGKILL');
    this.child = undefined;
  }

  private async perform(task: Task): Promise<Answer> {
    const child = await this.started();
    const answer = answerOf(child);
    child.send(task);
    try {
      return await withinTimeLimit(answer);
    } catch (error) {
      // Whoever else ends the process, as a stopping host does, says nothing of the expression.
      const ranOutOfMemory =
        child.signalCode === 'SIGABRT' || child.signalCode === 'SIGTRAP' || Boolean(child.exitCode);
      this.stop();
      if (hasCode(error, 'timeout')) return { error: `it took more than ${TIME_LIMIT_MS} ms` };
      if (ranOutOfMemory) return { error: `it needs more than ${HEAP_LIMIT_MB} MB of memory` };
      throw unavailable(`a transform was cut short: ${messageOf(error)}`);
    }
  }

  private async started(): Promise<ChildProcess> {
    if (this.child?.connected) return this.child;
    const child = fork(join(__dirname, 'transform-worker.js'), {
      execArgv: [`--max-old-space-size=${HEAP_LIMIT_MB}`],
      // It needs no secret.
      env: {},
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    this.child = child.on('error', () => undefined);
    child.unref();
    child.channel?.unref();
    try {
      await withDeadline(answerOf(child), START_MS, 'it');
      return child;
    } catch (error) {
      this.stop();
      throw unavailable(`the process for transforms did not start: ${messageOf(error)}`);
    }
  }
}
