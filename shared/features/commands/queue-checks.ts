import { type Clock, SECOND_MS } from '../../helpers/time';
import type { TtsDownlink } from '../../systems/tts/message';
import type { Listing, Network, RadioState } from '../../systems/tts/network';
import { type Command, isOpen } from './command';
import { isPushOf } from './correlation';
import type { Look } from './look';
import type { QueueLock } from './queue-lock';
import type { Rows } from './rows';

/** Longer than the writes before a call to TTS, and the call, can take. */
export const CALL_MS = 25 * SECOND_MS;

/** A read of the Network Server serves the pushes that follow it at once. */
const RADIO_FRESH_MS = 2 * SECOND_MS;

/** What the steps in one device's queue work with. */
export interface DeviceQueue {
  network: Network;
  rows: Rows;
  lock: QueueLock;
  clock: Clock;
  lastRead: { atMs: number; radio?: RadioState };
}

async function readRadio(
  { network, clock, lastRead }: DeviceQueue,
  device: string,
): Promise<RadioState | undefined> {
  const atMs = clock.now();
  const radio = await network.radioState(device);
  Object.assign(lastRead, { atMs, radio });
  return radio;
}

export async function freshRadio(queue: DeviceQueue, device: string): Promise<RadioState | undefined> {
  const { lastRead, clock } = queue;
  return clock.now() < lastRead.atMs + RADIO_FRESH_MS ? lastRead.radio : readRadio(queue, device);
}

export const lastFrameOf = (radio: RadioState | undefined): string | undefined =>
  radio?.downlinks.at(-1)?.key;

export function itemOf(command: Command, listing: Listing): TtsDownlink | undefined {
  return Array.isArray(listing) ? listing.find((item) => isPushOf(command, item.correlation_ids)) : undefined;
}

function lookOf(command: Command, listing: Listing): Look {
  const item = itemOf(command, listing);
  const listed = item ? (item.frm_payload ? 'has' : 'hasEmptyFrame') : 'lacks';
  return {
    pushId: command.push?.id ?? '',
    queue: Array.isArray(listing) ? listed : listing,
    beforeNack: !command.push?.nack,
  };
}

type Looks = [Command, Look][];

/** Asks TTS where the commands' pushes are. A downlink goes from the queue to the air, so they are read in that order. */
async function readLooks(queue: DeviceQueue, commands: Command[], delaysSinceMs?: number): Promise<Looks> {
  const [first] = commands;
  if (!first) return [];
  // A nacked push is known to have left the queue, and the receive window is short.
  const nacked = commands.every(({ push }) => push?.nack);
  const listing = nacked ? [] : await queue.network.list(first.device);
  const explained = listing === 'noDevice' || commands.every((command) => itemOf(command, listing));
  // How long it may delay the next depends on the device's class.
  const needsClass = delaysSinceMs !== undefined && first.downlink?.confirmed;
  const reading = explained && !needsClass ? undefined : readRadio(queue, first.device);
  const radio = await (nacked ? reading?.catch(() => undefined) : reading);
  return commands.map((command) => [command, { ...lookOf(command, listing), radio, delaysSinceMs }]);
}

async function recordLooks(rows: Rows, looks: Looks): Promise<void> {
  for (const [command, seen] of looks) {
    const event = { type: 'looked', ...seen } as const;
    await (command.push?.removal ? rows.applySurely(command, event) : rows.apply(command, event));
  }
}

export async function look(queue: DeviceQueue, command: Command, delaysSinceMs?: number): Promise<void> {
  await recordLooks(queue.rows, await readLooks(queue, [command], delaysSinceMs));
}

/**
 * Only a look from before the device's next frame can show that a removal came in time. So TTS is asked at once,
 * while `write` records the removal, however slow Storage is.
 */
export async function lookAfterRemoval(
  queue: DeviceQueue,
  commands: Command[],
  write: () => Promise<void>,
): Promise<void> {
  const reading = readLooks(queue, commands);
  // Its failure is thrown below, once the removal has been recorded.
  reading.catch(() => undefined);
  await write();
  await recordLooks(queue.rows, await reading);
}

/** The queue, and what is needed to tell afterwards whether anything in it went out. */
export interface Before {
  listing: Listing;
  lastFrame: string | undefined;
}

/** Without the Network Server's word the others end in doubt, and only a deadline is worth that. */
export async function readBefore(
  queue: DeviceQueue,
  { device, deadlineMs = Infinity }: Command,
): Promise<Before> {
  const reading = readRadio(queue, device);
  const radio = await (deadlineMs < queue.clock.now() + CALL_MS ? reading.catch(() => undefined) : reading);
  return { lastFrame: lastFrameOf(radio), listing: await queue.network.list(device) };
}

/** Notes in the rows of our commands in the queue that it is about to be emptied, and gives those commands. */
export async function markRemoval(
  { rows, clock }: DeviceQueue,
  { listing, lastFrame }: Before,
): Promise<Command[]> {
  const listed = Array.isArray(listing);
  const busyUntilMs = clock.now() + CALL_MS;
  const marked: Command[] = [];
  for (const command of rows.all().filter(isOpen)) {
    const item = itemOf(command, listing);
    if (!command.push || (listed ? !item : command.state !== 'queued')) continue;
    const removal = { busyUntilMs, listed, lastFrame };
    marked.push(await rows.apply(command, { type: 'removing', pushId: command.push.id, removal }));
  }
  return marked;
}

export async function endRemoval({ rows }: DeviceQueue, marked: Command[], done: boolean): Promise<void> {
  for (const command of marked) {
    await rows.applySurely(command, { type: 'removalEnded', pushId: command.push?.id ?? '', done });
  }
}

/**
 * TTS cannot delete one item. Writing the others back would double one that has just gone out, so all of ours
 * are taken out, and the wanted ones are pushed anew once a look has shown that they were not transmitted.
 */
export async function remove(queue: DeviceQueue, command: Command): Promise<void> {
  const { network, lock } = queue;
  const before = await readBefore(queue, command);
  const { listing } = before;
  if (!Array.isArray(listing) || !itemOf(command, listing)) return look(queue, command);
  await lock.keep();
  const marked = await markRemoval(queue, before);
  const unwanted = [...marked, ...queue.rows.all().filter((each) => !isOpen(each) && each.withdrawal)];
  const others = listing.filter((item) => !unwanted.some((each) => isPushOf(each, item.correlation_ids)));
  let done = false;
  try {
    await network.keepOnly(command.device, others);
    done = true;
  } finally {
    const commands = isOpen(command) ? marked : [command, ...marked];
    await lookAfterRemoval(queue, commands, () => endRemoval(queue, marked, done));
  }
}
