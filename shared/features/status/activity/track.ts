// What is known of one device's uplinks. Tracks merge in any order, and a second time changes nothing.
import type { Reason } from '../../../helpers/errors';
import { deviceKey, type DeviceRef } from '../../devices/record';
import type { UplinkEvent } from '../../uplink/observer';
import { type HeardDays, heardDaysOf, type Rhythm, rhythmOf } from '../rhythm';
import { type Battery, laterBattery } from './battery';
import type { Frame } from './frame';
import { latest } from './hours';

export const MAX_UPLINKS = 50;
export const MAX_DETAILED_UPLINKS = 10;
/** LoRaWAN's own limit. A larger step is another session's counter. */
const MAX_F_CNT_GAP = 16_384;
/** A zero may also be a simulated uplink, or a field mask that removes the counter. */
const MAX_STEP_FROM_ZERO = 5;

export interface Fate {
  result: UplinkEvent['result'];
  atMs: number;
  reason?: Reason;
}

export interface Uplink extends Fate {
  arrivedAtMs: number;
  /** Absent where only its fate is known. */
  frame?: Frame;
  recovered?: boolean;
  /** Uplinks before it went unnoted, so the gap says nothing about the device. */
  afterUnnoted?: boolean;
}

export interface SentTelemetry {
  messageId: string;
  /** The body as JSON, perhaps only its start. */
  text: string;
  cut: boolean;
  atMs: number;
}

export interface Track extends DeviceRef {
  /** The oldest first. */
  uplinks: Uplink[];
  /** These reach further back than the uplinks, to nights and weekends. */
  days?: HeardDays;
  telemetry?: SentTelemetry;
  battery?: Battery & { atMs: number };
  /** Its last uplink with decoded values. */
  decoded?: Pick<Frame, 'atMs' | 'port'>;
}

/** A device's line in the fleet table. */
export interface Summary extends DeviceRef {
  /** The newest, with the newest values that any had. */
  frame?: Frame;
  rhythm?: Rhythm;
  battery?: Track['battery'];
  decodedAtMs?: number;
  /** Its uplinks since then, on that port, that had only bytes, counted up to ten. */
  undecoded?: number;
  lastUplink?: Fate;
  deliveredAtMs?: number;
}

const later = <T extends { atMs: number }>(a: T | undefined, b: T | undefined): T | undefined =>
  !a || (b && b.atMs >= a.atMs) ? b : a;

const timeOf = ({ frame, arrivedAtMs }: Uplink): number => frame?.atMs ?? arrivedAtMs;

const isSame = (a: Uplink, b: Uplink): boolean =>
  a.arrivedAtMs === b.arrivedAtMs &&
  (!a.frame || !b.frame || (a.frame.fCnt === b.frame.fCnt && a.frame.atMs === b.frame.atMs));

/** Clocks differ between instances, so an uplink's end outranks its queueing whatever their times. */
function joined(a: Uplink, b: Uplink): Uplink {
  const [ended, ...alsoEnded] = [a, b].filter(({ result }) => result !== 'queued');
  const { result, atMs, reason } = (ended && alsoEnded.length === 0 ? ended : later(a, b)) ?? b;
  return {
    ...a,
    result,
    atMs,
    reason,
    frame: b.frame ?? a.frame,
    afterUnnoted: a.afterUnnoted ?? b.afterUnnoted,
  };
}

/** An older one counts only for the interval and the missed frames. */
export function slim(uplink: Uplink): Uplink {
  const { frame } = uplink;
  return { ...uplink, reason: undefined, frame: frame && { atMs: frame.atMs, fCnt: frame.fCnt } };
}

export function merged(earlier: Track | undefined, news: Track): Track {
  const uplinks = [...(earlier?.uplinks ?? [])];
  for (const uplink of news.uplinks) {
    const index = uplinks.findIndex((known) => isSame(known, uplink));
    const known = uplinks[index];
    if (known) uplinks[index] = joined(known, uplink);
    else uplinks.push(uplink);
  }
  const newest = uplinks.sort((a, b) => timeOf(a) - timeOf(b)).slice(-MAX_UPLINKS);
  return {
    application: news.application,
    device: news.device,
    uplinks: newest.map((each, index) => (index < newest.length - MAX_DETAILED_UPLINKS ? slim(each) : each)),
    days: heardDaysOf(
      [earlier?.days, news.days],
      uplinks.flatMap(({ frame }) => frame?.atMs ?? []),
    ),
    telemetry: later(earlier?.telemetry, news.telemetry),
    battery: laterBattery(earlier?.battery, news.battery),
    decoded: later(earlier?.decoded, news.decoded),
  };
}

/** By `deviceKey`. */
export function mergedByDevice(tracks: Iterable<Track>): Map<string, Track> {
  const byDevice = new Map<string, Track>();
  for (const track of tracks) byDevice.set(deviceKey(track), merged(byDevice.get(deviceKey(track)), track));
  return byDevice;
}

/** From each frame to the next: the time, and how many the device sent, where its counter says. */
function stepsOf({ uplinks }: Track): { gapMs: number; sent?: number }[] {
  const heard = uplinks.flatMap(({ frame, afterUnnoted }) => (frame ? [{ ...frame, afterUnnoted }] : []));
  return heard.flatMap(({ atMs, fCnt, afterUnnoted }, index) => {
    const before = heard[index - 1];
    const sent = (fCnt ?? NaN) - (before?.fCnt ?? NaN);
    const isDouble = sent === 0 && fCnt !== 0;
    if (!before || afterUnnoted || isDouble) return [];
    const most = before.fCnt === 0 ? MAX_STEP_FROM_ZERO : MAX_F_CNT_GAP;
    return [{ gapMs: atMs - before.atMs, sent: sent > 0 && sent <= most ? sent : undefined }];
  });
}

/** Of the frames that the device has lately sent, by the gaps in its counter. */
export function framesOf(track: Track): { sent: number; missed: number } | undefined {
  const steps = stepsOf(track).flatMap(({ sent }) => sent ?? []);
  const sent = steps.reduce((sum, count) => sum + count, 0);
  return steps.length > 0 ? { sent: sent + 1, missed: sent - steps.length } : undefined;
}

export function summaryOf(track: Track): Summary {
  const { application, device, uplinks, battery, decoded } = track;
  // Many decoders pass over some ports.
  const isUndecoded = ({ frame: each }: Uplink): boolean =>
    each?.decoded === false && each.port === decoded?.port && each.atMs > (decoded?.atMs ?? Infinity);
  const gapsMs = stepsOf(track).map(({ gapMs, sent = 1 }) => Math.round(gapMs / sent));
  const frame = uplinks.findLast((uplink) => uplink.frame)?.frame;
  const live = uplinks.filter(({ recovered }) => !recovered);
  const last = (live.length > 0 ? live : uplinks).reduce<Uplink | undefined>(later, undefined);
  return {
    application,
    device,
    frame: frame && { ...frame, values: uplinks.findLast((uplink) => uplink.frame?.values)?.frame?.values },
    rhythm: rhythmOf(gapsMs, track.days),
    battery,
    decodedAtMs: decoded?.atMs,
    undecoded: uplinks.filter(isUndecoded).length,
    lastUplink: last && { result: last.result, atMs: last.atMs, reason: last.reason },
    deliveredAtMs: track.telemetry?.atMs,
  };
}

/** A stored summary, brought up to date with one of the last few minutes. */
export function updated(stored: Summary | undefined, recent: Summary | undefined): Summary | undefined {
  if (!stored || !recent) return stored ?? recent;
  const frame = later(stored.frame, recent.frame);
  return {
    ...stored,
    frame: frame && { ...frame, values: frame.values ?? stored.frame?.values },
    rhythm: stored.rhythm?.usualGapMs === undefined ? recent.rhythm : stored.rhythm,
    battery: laterBattery(stored.battery, recent.battery),
    decodedAtMs: latest([stored.decodedAtMs, recent.decodedAtMs]),
    undecoded: Math.max(recent.decodedAtMs ? 0 : (stored.undecoded ?? 0), recent.undecoded ?? 0),
    lastUplink: later(stored.lastUplink, recent.lastUplink),
    deliveredAtMs: Math.max(stored.deliveredAtMs ?? 0, recent.deliveredAtMs ?? 0) || undefined,
  };
}
