import { TtsError } from './errors';
import type { Device, Downlink, Session } from './model';

/** Not a number when the item has no set time, so that it is neither early nor late. */
export const dueAtMs = (item: Downlink): number => Date.parse(item.class_b_c?.absolute_time ?? '');

export function lengthError(item: Downlink, max: number): TtsError | undefined {
  const length = Buffer.byteLength(item.frm_payload ?? '', 'base64');
  return length > max
    ? new TtsError('application_downlink_too_long', { length, max: String(max) })
    : undefined;
}

/** An item gets its frame counter when it is queued, since that is when it is encrypted. */
export function append(device: Device, session: Session, items: Downlink[]): void {
  // A multicast group never joined, so its keys have no id.
  const key = !device.multicast && { session_key_id: session.keyId };
  for (const item of items) device.queue.push({ ...item, ...key, f_cnt: ++session.fCntDown });
}

/** Encrypts the queue anew, without a word to the application, for the frames after `lastFCnt`. */
export function renumber(device: Device, session: Session, lastFCnt: number): void {
  session.fCntDown = lastFCnt;
  append(device, session, device.queue.splice(0));
}
