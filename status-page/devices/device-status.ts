import type { DeviceState, DeviceView } from '../../shared/features/status/views';
import type { Tone } from '../components/badge';

interface Status {
  tone: Tone;
  label: string;
}

const STATES: Record<DeviceState['state'], Status> = {
  served: { tone: 'ok', label: 'Served' },
  pending: { tone: 'busy', label: 'Not provisioned' },
  off: { tone: 'idle', label: 'Switched off' },
  removed: { tone: 'idle', label: 'Removed' },
  blocked: { tone: 'error', label: 'Blocked' },
  collision: { tone: 'error', label: 'Id collision' },
  failing: { tone: 'error', label: 'Failing' },
};

export const UPLINK_RESULTS = {
  delivered: 'Delivered',
  queued: 'Queued for retry',
  skipped: 'Skipped',
  deadLettered: 'Dead letter',
  lost: 'Lost',
};

/** A served device is green only while its uplinks arrive and its attributes are right. */
export function statusOf({ state, warnings, lastUplink }: DeviceView): Status {
  if (state !== 'served') return STATES[state];
  const result = lastUplink?.result ?? 'delivered';
  if (result !== 'delivered' && result !== 'skipped')
    return { tone: 'warning', label: UPLINK_RESULTS[result] };
  return warnings.length > 0 ? { tone: 'warning', label: 'Check attributes' } : STATES.served;
}
