// Runs JSONata in a process of its own, which can be ended whatever an expression does.
import jsonata from 'jsonata';
import { cached } from '../../../helpers/cache';
import { describeJsonataError } from '../../config/transforms';

export interface Task {
  expression: string;
  message: object;
}

/** With neither member, the expression has matched nothing, or the process says that it is ready. */
export interface Answer {
  json?: string;
  error?: string;
}

const LIMITS = { stack: 500, sequence: 100_000 };
const MAX_RESULT_LENGTH = 256 * 1024;

/** Bounded by the expressions that the configuration has. */
const compiled = new Map<string, jsonata.Expression>();

async function perform({ expression, message }: Task): Promise<Answer> {
  try {
    const result: unknown = await cached(compiled, expression, () => jsonata(expression, LIMITS)).evaluate(
      message,
    );
    const json = JSON.stringify(result, (_key, value: unknown) => {
      if (typeof value === 'number' && !Number.isFinite(value))
        throw new Error('it gave a number that is not finite');
      return value;
    }) as string | undefined;
    return (json?.length ?? 0) > MAX_RESULT_LENGTH ? { error: 'its result is larger than 256 KB' } : { json };
  } catch (error) {
    return { error: describeJsonataError(error, expression) };
  }
}

if (process.send) {
  process.on('message', (task: Task) => void perform(task).then((answer) => process.send?.(answer)));
  process.on('disconnect', () => process.exit());
  process.send({} satisfies Answer);
}
