// A value's name follows from its place in the payload alone, so it is the same in every message. No two places share one.
import { hash } from 'node:crypto';
import { IGNORED_NAMES, MAX_NAME_LENGTH } from '../../systems/azure/dtdl';

const LEVEL = '__';
const MARK_DIGITS = 6;
/** It has no doubled or outer underscore, so joined keys can be told apart again. */
const PLAIN_KEY = /^[a-zA-Z0-9]+(?:_[a-zA-Z0-9]+)*$/;
const MARK = /_h[0-9a-f]{6}$/;

/** Whatever the options are, so that switching one on renames nothing. */
const TAKEN = new Set([
  ...[
    'ApplicationID',
    'DeviceEUI',
    'DeviceID',
    'Port',
    'Simulated',
    'ReceivedAtUtc',
    'MeasuredAtUtc',
    'PayloadRaw',
  ],
  ...['DecoderWarnings', 'FrameCounter', 'Radio', 'Position', 'commandStatus', ...IGNORED_NAMES],
]);
const TAKEN_PREFIX = /^(Attributes|Normalized\d*)(__|$)/;

const stemOf = (key: string): string =>
  key
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/[^a-zA-Z0-9]+/g, '_')
    .replace(/^_|_$/g, '');

/** Changing a name could make it another's, so it gets a mark that is made from the original. */
export function markedName(path: string[]): string {
  const mark = `_h${hash('sha256', JSON.stringify(path)).slice(0, MARK_DIGITS)}`;
  const stem = path.map(stemOf).filter(Boolean).join(LEVEL);
  const room = MAX_NAME_LENGTH - mark.length;
  const lettered = /^[a-zA-Z]/.test(stem) ? stem : `v${stem}`;
  // The end of a long path says most about its value.
  const short = lettered.length > room ? `${lettered.slice(0, 20)}_${lettered.slice(21 - room)}` : lettered;
  return short + mark;
}

/** `isOurs`: the path starts with a name that is kept for the connector. */
export function nameOf(path: string[], isOurs = false): string {
  const name = path.join(LEVEL);
  const isPlain =
    name.length <= MAX_NAME_LENGTH &&
    /^[a-zA-Z]/.test(name) &&
    path.every((key) => PLAIN_KEY.test(key)) &&
    !MARK.test(name) &&
    (isOurs || !(TAKEN.has(name) || TAKEN_PREFIX.test(name)));
  return isPlain ? name : markedName(path);
}

/** For people: without the mark and the underscores. */
export const wordsOf = (name: string): string => name.replace(MARK, '').replace(/_+/g, ' ');
