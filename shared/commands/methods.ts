import { randomUUID } from 'node:crypto';
import type { MethodResult } from '../azure/amqp/links';
import type { Application } from '../config/settings';
import { type Reason, reasonOf } from '../errors';
import { type Clock, SECOND_MS, sleep, systemClock, withDeadline } from '../time';
import type { Command } from './command';
import type { Commands } from './commands';
import type { Ledger } from './ledger';
import { parseMethod } from './parse';

/** Callers wait 30 s by default. */
const ANSWER_MS = 20 * SECOND_MS;
const PUSH_BY_MS = 10 * SECOND_MS;
const LOOK_EVERY_MS = 100;

interface Parts {
  commands: Commands;
  ledger: Ledger;
  clock: Clock;
}

function failure(status: number, { code, message }: Reason, commandId?: string): MethodResult {
  return { status, body: { ...(commandId && { commandId }), code, message } };
}

const NOT_THE_CALLERS_FAULT = new Set(['not_pushed', 'push_unknown', 'downlink_queue_capacity']);

function resultOf({ id, state, reason, unverifiedUntilMs }: Command): MethodResult | undefined {
  if (state === 'received' || state === 'pushing' || unverifiedUntilMs !== undefined) return undefined;
  if (state !== 'failed' || !reason) return { status: 200, body: { commandId: id, status: state } };
  return failure(NOT_THE_CALLERS_FAULT.has(reason.code) ? 503 : 400, reason, id);
}

/** Waits for the push, and for a word on the payload where the formatter may have lost it. */
async function follow({ commands, ledger }: Parts, command: Command): Promise<Command> {
  const endMs = systemClock.now() + ANSWER_MS;
  await withDeadline(commands.tend(command), ANSWER_MS, 'TTS').catch(() => undefined);
  for (let looks = 1; ; looks++) {
    const current = (await ledger.get(command, command.id))?.value ?? command;
    const pushFailed = current.reason !== undefined;
    const heldUp = current.state === 'received' && looks > 10;
    if (resultOf(current) ?? (pushFailed || heldUp || systemClock.now() >= endMs)) return current;
    await sleep(systemClock, Math.min(SECOND_MS, (looks * LOOK_EVERY_MS) / 2));
  }
}

/** A direct method. Its caller will try again after a 503, so that answer means it will never be pushed. */
export async function answerMethod(
  parts: Parts,
  application: Application,
  device: string,
  call: { name: string; body: Buffer },
): Promise<MethodResult> {
  const { commands, ledger, clock } = parts;
  const order = parseMethod(call.name, call.body, application.commands);
  if ('refusal' in order) return failure(order.refusal.code === 'unknown_method' ? 404 : 400, order.refusal);
  try {
    const request = {
      origin: 'method',
      key: randomUUID(),
      order,
      pushByMs: clock.now() + PUSH_BY_MS,
    } as const;
    let command = await follow(parts, await commands.record(application, device, request));
    if (command.state === 'received') {
      const why = command.reason?.message ?? 'TTS cannot be reached, or earlier commands are still waiting';
      const reason = { code: 'not_pushed', message: `it was not pushed, and will not be sent: ${why}` };
      command = (await ledger.apply(command, command.id, { type: 'cancel', reason }))?.value ?? command;
      void commands.tend(command);
    }
    const message = 'TTS did not answer, so the downlink may be queued; its commandStatus message will tell';
    return (
      resultOf({ ...command, unverifiedUntilMs: undefined }) ??
      failure(504, { code: 'push_unknown', message }, command.id)
    );
  } catch (error) {
    return failure(500, reasonOf(error));
  }
}
