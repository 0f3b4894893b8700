import { mergeIds, serverId, serverTime } from './messages';
import type { Downlink, Json, ReceiveWindow, Session, Stack } from './model';
import { valueAt } from './server-records';
import { withoutZeros } from './wire';

// The Network Server's lists of recent frames, with only the members that the connector reads.

const RECENT_FRAMES = 20;

/** Only the newest frame of a list keeps its correlation ids. */
function append(frames: Json[], frame: Json): void {
  delete frames.at(-1)?.correlation_ids;
  if (frames.push(frame) > RECENT_FRAMES) frames.shift();
}

export function noteJoin(stack: Stack, { macState }: Session, uplinkIds: string[]): void {
  append(macState.recent_uplinks, {
    payload: {},
    received_at: serverTime(stack),
    correlation_ids: uplinkIds,
  });
  const ids = mergeIds(uplinkIds, [serverId('ns:downlink'), serverId('ns:transmission')]);
  append(macState.recent_downlinks, { payload: {}, correlation_ids: ids });
}

export function noteUplink(
  stack: Stack,
  session: Session,
  { fCnt, ack }: { fCnt: number; ack: boolean },
  uplinkIds: string[],
): void {
  const received_at = serverTime(stack);
  const mac_payload = withoutZeros({ f_hdr: { f_ctrl: withoutZeros({ ack }) }, full_f_cnt: fCnt });
  session.startedAt ??= received_at;
  append(session.macState.recent_uplinks, {
    payload: { mac_payload },
    received_at,
    correlation_ids: uplinkIds,
  });
}

/** The share of the recent uplinks that the frame counters show as lost. */
export function packetErrorRate({ macState }: Session): number {
  const frames = macState.recent_uplinks.filter((frame) => valueAt(frame, 'payload.mac_payload'));
  const counters = frames.map((frame) => Number(valueAt(frame, 'payload.mac_payload.full_f_cnt') ?? 0));
  const sent = Math.max(...counters) - Math.min(...counters) + 1;
  return (sent - counters.length) / sent;
}

/** Without a `downlink`, the frame is the Network Server's own. */
export function noteDownlink(
  stack: Stack,
  { macState }: Session,
  fCnt: number,
  window: ReceiveWindow | undefined,
  downlink?: Downlink,
): void {
  const mac_payload = withoutZeros({ f_port: downlink?.f_port, full_f_cnt: fCnt });
  const ids = mergeIds(downlink?.correlation_ids ?? [], window?.uplinkIds ?? [], [
    serverId('ns:transmission'),
  ]);
  append(macState.recent_downlinks, { payload: { mac_payload }, correlation_ids: ids });
  macState.last_downlink_at = serverTime(stack);
  if (downlink?.confirmed === true || window?.asksStatus)
    macState.last_confirmed_downlink_at = macState.last_downlink_at;
}
