import { bodyTextOf } from '../../../systems/azure/telemetry';
import { withoutSessionKey } from '../../../systems/tts/message';
import { deviceKey } from '../../devices/record';
import type { UplinkEvent } from '../../uplink/observer';
import { batteryOf, laterBattery } from './battery';
import { frameOf, startOf } from './frame';
import type { CommandStep, Entry } from './journal';
import { MAX_DETAILED_UPLINKS, MAX_UPLINKS, merged, slim, type Track, type Uplink } from './track';

const MAX_DEVICES = 20_000;
/** Past this, each device keeps only its newest. */
const MAX_UPLINKS_IN_ALL = 30_000;
const MAX_STEPS = 5000;
const MAX_TELEMETRY_LENGTH = 2048;
/** Fits a table row even if every character needs escaping. */
const MAX_ENTRY_BYTES = 120_000;

type Contents = Pick<Entry, 'tracks' | 'steps'>;

/** The uplinks and command steps that wait in memory for the journal. */
export class Unwritten {
  /** The device that has waited longest comes first. */
  private readonly tracks = new Map<string, Track>();
  private readonly steps: CommandStep[] = [];
  private uplinks = 0;

  get isEmpty(): boolean {
    return this.tracks.size + this.steps.length === 0;
  }

  uplink(event: UplinkEvent, atMs: number): void {
    const { application, device, result, reason, arrivedAtMs, recovered, telemetry, heard } = event;
    const key = deviceKey(event);
    let track = this.tracks.get(key);
    if (!track && this.tracks.size >= MAX_DEVICES) return;
    if (!track) this.tracks.set(key, (track = { application, device, uplinks: [] }));
    const frame = heard && frameOf(heard.uplink, heard.atMs);
    this.append(track.uplinks, { arrivedAtMs, result, atMs, reason, recovered, frame });
    const battery = heard && batteryOf(heard.uplink);
    // Spelt out: V8 gives a spread that gains a member a hidden class of its own, each time.
    if (battery) {
      const { value, unit, guessed } = battery;
      track.battery = laterBattery(track.battery, { value, unit, guessed, atMs: heard.atMs });
    }
    if (frame?.decoded && frame.atMs >= (track.decoded?.atMs ?? 0))
      track.decoded = { atMs: frame.atMs, port: frame.port };
    if (!telemetry || recovered) return;
    const text = withoutSessionKey(bodyTextOf(telemetry));
    const cut = text.length > MAX_TELEMETRY_LENGTH;
    const { messageId } = telemetry;
    track.telemetry = { messageId, text: cut ? startOf(text, MAX_TELEMETRY_LENGTH) : text, cut, atMs };
  }

  step(step: CommandStep): void {
    if (this.steps.length < MAX_STEPS) this.steps.push(step);
  }

  /** As much as one entry holds. What `write` fails to take comes back. */
  async writeWith(write: (contents: Contents) => Promise<void>): Promise<void> {
    if (this.isEmpty) return;
    let bytes = 0;
    const hasRoom = (limit: number) => (item: object) => {
      if (bytes >= limit) return false;
      bytes += Buffer.byteLength(JSON.stringify(item));
      return true;
    };
    const steps = this.steps.filter(hasRoom(MAX_ENTRY_BYTES / 2));
    this.steps.splice(0, steps.length);
    const tracks: Track[] = [];
    for (const [key, track] of this.tracks) {
      if (!hasRoom(MAX_ENTRY_BYTES)(track)) break;
      tracks.push(track);
      this.tracks.delete(key);
      this.uplinks -= track.uplinks.length;
    }
    try {
      await write({ tracks, steps });
    } catch (error) {
      this.steps.unshift(...steps);
      for (const track of tracks) this.putBack(track);
      throw error;
    }
  }

  private append(uplinks: Uplink[], uplink: Uplink): void {
    if (this.uplinks >= MAX_UPLINKS_IN_ALL && uplinks.length > 0) {
      this.uplinks -= uplinks.splice(0).length;
      uplink.afterUnnoted = true;
    }
    if (uplinks.push(uplink) > MAX_UPLINKS) uplinks.shift();
    else this.uplinks += 1;
    const aged = uplinks[uplinks.length - 1 - MAX_DETAILED_UPLINKS];
    if (aged) uplinks[uplinks.length - 1 - MAX_DETAILED_UPLINKS] = slim(aged);
  }

  private putBack(track: Track): void {
    const newer = this.tracks.get(deviceKey(track));
    const whole = newer ? merged(track, newer) : track;
    this.tracks.set(deviceKey(track), whole);
    this.uplinks += whole.uplinks.length - (newer?.uplinks.length ?? 0);
  }
}
