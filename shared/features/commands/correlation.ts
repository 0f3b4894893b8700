import type { Command } from './command';

// The correlation ids by which TTS's lists and events are tied to commands.

export const COMMAND_PREFIX = 'az:Command:';
export const PUSH_PREFIX = 'az:Push:';
export const LOCK_TOKEN_PREFIX = 'az:LockToken:';
/** TTS's own, for a frame that a gateway has heard. */
export const UPLINK_PREFIX = 'gs:uplink:';

/** TTS sorts correlation ids and adds its own, so ours are found by their prefix. */
export function idAfter(prefix: string, ids: string[] | undefined): string | undefined {
  return ids?.find((each) => each.startsWith(prefix))?.slice(prefix.length);
}

/** Whether the correlation ids are those of the command's latest push. */
export const isPushOf = ({ id, push }: Command, ids: string[] | undefined): boolean =>
  idAfter(COMMAND_PREFIX, ids) === id && (idAfter(PUSH_PREFIX, ids) ?? '') === push?.id;
