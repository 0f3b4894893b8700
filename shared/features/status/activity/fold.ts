import pLimit from 'p-limit';
import { eachUntilFailure } from '../../../helpers/concurrency';
import type { Log } from '../../../helpers/log';
import { grouped } from '../../../helpers/take';
import { type Clock, DAY_MS, HOUR_MS, isoTime, MINUTE_MS, SECOND_MS } from '../../../helpers/time';
import type { Ledger } from '../../commands/ledger';
import type { DeviceStore } from '../../devices/store';
import type { CommandRef, Entry, Journal } from './journal';
import { merged, mergedByDevice, type Track } from './track';
import { type Folded, partitionOf, trackOfLastUplink, type TrackStore } from './track-store';

/** An entry may be written this late, or by a clock this far behind. */
export const OVERLAP_MS = MINUTE_MS;
const MAX_LISTED_COMMANDS = 500;
const WINDOW_MS = 10 * MINUTE_MS;
const MAX_TRACKS_IN_A_WINDOW = 20_000;
/** For the live feed. */
const JOURNAL_KEPT_MS = HOUR_MS;
/** A batch holds 4 MB. */
const GROUP_SIZE = 50;
const READS_AT_ONCE = 32;
const PARTITIONS_AT_ONCE = 10;
const LAST_UPLINK_ROWS_AT_ONCE = 500;
const MAX_COMMANDS_OF_FIRST_FOLD = 5000;

export interface FoldParts {
  journal: Journal;
  tracks: TrackStore;
  store: DeviceStore;
  ledger: Ledger;
  clock: Clock;
  log: Log;
}

/** Each once, the newest first. */
export function newestCommands(refs: CommandRef[]): CommandRef[] {
  const byId = new Map(
    refs.map(({ application, device, commandId, enqueuedAtMs }) => [
      commandId,
      { application, device, commandId, enqueuedAtMs },
    ]),
  );
  return [...byId.values()].sort((a, b) => b.enqueuedAtMs - a.enqueuedAtMs).slice(0, MAX_LISTED_COMMANDS);
}

/** An id that is no device leaves no row. */
async function mergeIn({ tracks, store }: FoldParts, news: Iterable<Track>): Promise<void> {
  const limited = pLimit(READS_AT_ONCE);
  const mergedOne = async (track: Track): Promise<Track[]> => {
    const stored = await tracks.get(track);
    return (stored ?? (await store.get(track))) ? [merged(stored, track)] : [];
  };
  await eachUntilFailure([...grouped(news, partitionOf).values()], PARTITIONS_AT_ONCE, async (all) => {
    while (all.length > 0) {
      const group = await Promise.all(all.splice(0, GROUP_SIZE).map((track) => limited(mergedOne, track)));
      await tracks.write(group.flat());
    }
  });
}

/** The commands of before there was a journal take one scan of the ledger. */
async function firstFolded({ ledger, journal, clock }: FoldParts): Promise<Folded> {
  const rows = await ledger.since(clock.now() - 7 * DAY_MS, MAX_COMMANDS_OF_FIRST_FOLD);
  let toMs = clock.now();
  for await (const { atMs } of journal.between(toMs - DAY_MS)) toMs = Math.min(toMs, atMs);
  return { toMs, commands: newestCommands(rows.map(({ value }) => ({ ...value, commandId: value.id }))) };
}

async function foldLastUplinkRows(parts: FoldParts, untilMs: number): Promise<void> {
  while (parts.clock.now() < untilMs) {
    const rows = await parts.tracks.lastUplinkRows(LAST_UPLINK_ROWS_AT_ONCE);
    await mergeIn(parts, mergedByDevice(rows.map(trackOfLastUplink)).values());
    await parts.tracks.deleteLastUplinkRows(rows);
    if (rows.length < LAST_UPLINK_ROWS_AT_ONCE) return;
  }
}

/** `undefined` when it is too much to have in memory, and could be less. */
async function readWindow(journal: Journal, fromMs: number, toMs: number): Promise<Entry[] | undefined> {
  const entries: Entry[] = [];
  let tracks = 0;
  for await (const entry of journal.between(fromMs, toMs)) {
    entries.push(entry);
    tracks += entry.tracks.length;
    if (tracks > MAX_TRACKS_IN_A_WINDOW && toMs - fromMs > SECOND_MS) return undefined;
  }
  return entries;
}

/** Moves what the journal has into the devices' tracks. It may be cut short anywhere, and done again. */
export async function fold(parts: FoldParts, untilMs: number): Promise<void> {
  const { journal, tracks, clock, log } = parts;
  const startedAtMs = clock.now();
  let folded = (await tracks.folded()) ?? (await firstFolded(parts));
  let [fromMs, windowMs] = [folded.toMs - OVERLAP_MS, WINDOW_MS + OVERLAP_MS];
  do {
    const toMs = Math.min(startedAtMs, fromMs + windowMs);
    const entries = await readWindow(journal, fromMs, toMs);
    if (entries) {
      await mergeIn(parts, mergedByDevice(entries.flatMap((entry) => entry.tracks).reverse()).values());
      const commands = newestCommands([...folded.commands, ...entries.flatMap(({ steps }) => steps)]);
      folded = { toMs: Math.max(folded.toMs, toMs), commands };
      await tracks.writeFolded(folded);
      fromMs = toMs;
    } else windowMs = Math.ceil((toMs - fromMs) / 2);
  } while (fromMs < startedAtMs && clock.now() < untilMs);
  // With more uplinks than it can fold, the newest matter most, and the journal must not grow for ever.
  if (windowMs < WINDOW_MS && folded.toMs < startedAtMs - JOURNAL_KEPT_MS) {
    const message = `the devices' lists lack the uplinks from ${isoTime(folded.toMs)} to ${isoTime(startedAtMs)}`;
    log.warn('activity_skipped', { message });
    folded = { ...folded, toMs: startedAtMs };
    await tracks.writeFolded(folded);
  }
  await journal.prune(folded.toMs - JOURNAL_KEPT_MS);
  await foldLastUplinkRows(parts, untilMs);
}
