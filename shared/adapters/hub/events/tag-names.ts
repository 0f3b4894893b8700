import { isObject } from '../../../helpers/json';
import { setsAnything } from './desired-command';

/** Where the result goes. The back end cannot write reported properties. */
export const STATUS_TAG = 'lorawanStatus';

export const isDeviceTag = (name: string): boolean => name.toLowerCase() === 'lorawan';

/** Of a twin event's tags. Our own patch, which clears the keys and sets the status, asks for nothing. */
export function asksForDevice(tags: unknown): boolean {
  if (!isObject(tags)) return false;
  return Object.entries(tags).some(
    ([name, value]) => isDeviceTag(name) && (setsAnything(value) || !tags[STATUS_TAG]),
  );
}
