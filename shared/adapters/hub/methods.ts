import { randomUUID } from 'node:crypto';
import { type Command, isAccepted } from '../../features/commands/command';
import type { CommandParts } from '../../features/commands/commands';
import { EMPTY_FRAME, isEmptyFrame } from '../../features/commands/downlink-event';
import { parseMethod } from '../../features/commands/parse';
import type { Application } from '../../features/config/settings';
import type { Recipient } from '../../features/devices/recipient';
import { type Reason, reasonOf } from '../../helpers/errors';
import { SECOND_MS, sleep, systemClock, withDeadline } from '../../helpers/time';
import type { MethodResult } from '../../systems/azure/amqp/links';

/** Callers wait 30 s by default. */
const ANSWER_MS = 20 * SECOND_MS;
const PUSH_BY_MS = 10 * SECOND_MS;
const READ_EVERY_MS = 100;

function failure(status: number, { code, message }: Reason, commandId?: string): MethodResult {
  return { status, body: { ...(commandId && { commandId }), code, message } };
}

const NOT_THE_CALLERS_FAULT = new Set(['not_pushed', 'downlink_queue_capacity']);

function resultOf(command: Command): MethodResult | undefined {
  const { id, state, reason, unverifiedUntilMs } = command;
  if (isEmptyFrame(command)) return failure(400, EMPTY_FRAME, id);
  if (unverifiedUntilMs !== undefined) return undefined;
  const waits = state === 'received' || state === 'pushing';
  // To the caller, a command that waits in the ledger behind another is queued.
  if (waits)
    return isAccepted(command) ? { status: 200, body: { commandId: id, status: 'queued' } } : undefined;
  if (state === 'unknown' && !isAccepted(command)) return failure(504, reason, id);
  if (state === 'expired' && !isAccepted(command)) return failure(503, reason, id);
  if (state !== 'failed' || command.transmissions > 0)
    return { status: 200, body: { commandId: id, status: state } };
  return failure(NOT_THE_CALLERS_FAULT.has(reason.code) ? 503 : 400, reason, id);
}

function unknown(why: string, commandId: string): MethodResult {
  const message = `${why}, so the downlink may be queued; its commandStatus message will tell`;
  return failure(504, { code: 'push_unknown', message }, commandId);
}

/** Waits for the push, and for TTS to show the bytes where the formatter may have lost the payload. */
async function follow({ commands, ledger }: CommandParts, command: Command): Promise<Command> {
  const endMs = systemClock.now() + ANSWER_MS;
  await withDeadline(commands.process(command), ANSWER_MS, 'TTS').catch(() => undefined);
  for (let reads = 1; ; reads++) {
    const current = (await ledger.get(command, command.id))?.value ?? command;
    const pushFailed = current.reason !== undefined;
    const heldUp = current.state === 'received' && reads > 10;
    if (resultOf(current) ?? (pushFailed || heldUp || systemClock.now() >= endMs)) return current;
    await sleep(systemClock, Math.min(SECOND_MS, (reads * READ_EVERY_MS) / 2));
  }
}

async function answerFor(parts: CommandParts, recorded: Command): Promise<MethodResult> {
  let command = await follow(parts, recorded);
  if (command.state === 'received' && !isAccepted(command)) {
    const why = command.reason?.message ?? 'TTS cannot be reached, or earlier commands are still waiting';
    const reason = { code: 'not_pushed', message: `it was not pushed, and will not be sent: ${why}` };
    command = (await parts.ledger.apply(command, command.id, { type: 'cancel', reason }))?.value ?? command;
    void parts.commands.process(command);
  }
  return resultOf({ ...command, unverifiedUntilMs: undefined }) ?? unknown('TTS did not answer', command.id);
}

/**
 * A direct method. Its caller will try again after a 503, so that answer means that the command will never be pushed.
 * If it may have been pushed, the answer is 504 with the command's id.
 */
export async function answerMethod(
  parts: CommandParts,
  application: Application,
  device: string,
  call: { name: string; body: Buffer; recipient: Recipient },
): Promise<MethodResult> {
  const parsed = parseMethod(call.name, call.body, application.commands);
  if ('refusal' in parsed)
    return failure(parsed.refusal.code === 'unknown_method' ? 404 : 400, parsed.refusal);
  const pushByMs = parts.clock.now() + PUSH_BY_MS;
  let command: Command;
  try {
    command = await parts.commands.record(application, device, {
      origin: 'method',
      key: randomUUID(),
      parsed,
      recipient: call.recipient,
      pushByMs,
    });
  } catch (error) {
    return failure(500, reasonOf(error));
  }
  return answerFor(parts, command).catch((error: unknown) =>
    unknown(`the ledger could not be read (${reasonOf(error).code})`, command.id),
  );
}
