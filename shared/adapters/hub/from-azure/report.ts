import { isDeepStrictEqual } from 'node:util';
import type { DeviceRef } from '../../../features/devices/record';
import { ConnectorError, memberOf, type Reason } from '../../../helpers/errors';
import type { JsonObject } from '../../../helpers/json';
import { isoTime } from '../../../helpers/time';
import type { HubTwins, TaggedTwin } from '../../../systems/azure/hub-twins';
import { STATUS_TAG } from '../events/tag-names';
import { deviceTagsOf, keyRemoval } from './tags';

const MAX_CONFLICTS = 3;

export type Status = ({ state: 'created' } & DeviceRef) | ({ state: 'refused' | 'waiting' } & Reason);

export const saysCreated = ({ tags }: TaggedTwin): boolean =>
  memberOf(tags[STATUS_TAG], 'state') === 'created';

/** A patch merges, so what an earlier status had is cleared by name. */
const BLANK = { application: null, device: null, code: null, message: null };

function says({ tags }: TaggedTwin, status: Status): boolean {
  // While the device waits, a message that differs only in a request's id is no change.
  const members = Object.entries(status).filter(([name]) => status.state !== 'waiting' || name !== 'message');
  return members.every(([name, value]) => memberOf(tags[STATUS_TAG], name) === value);
}

/** Writes the status, and for a created device removes the keys: those that were `read`, never any that came since. */
export async function report(
  twins: HubTwins,
  deviceId: string,
  read: TaggedTwin,
  status: Status,
): Promise<void> {
  let twin: TaggedTwin | undefined = read;
  for (let tries = 0; tries < MAX_CONFLICTS; tries++) {
    const removal = status.state === 'created' ? keyRemoval(twin.tags) : {};
    if (says(twin, status) && Object.keys(removal).length === 0) return;
    const written: JsonObject = { ...BLANK, ...status, at: isoTime(twins.clock.now()) };
    if (await twins.patchTags(deviceId, { ...removal, [STATUS_TAG]: written }, twin.etag)) return;
    twin = await twins.read(deviceId);
    if (!twin) return;
    const tags = deviceTagsOf(twin.tags);
    // DPS may have reset the twin, and then the status is all that is left to write.
    if (tags.length > 0 && !isDeepStrictEqual(tags, deviceTagsOf(read.tags))) break;
  }
  throw new ConnectorError('tags_busy', `the tags of ${deviceId} changed meanwhile`);
}
