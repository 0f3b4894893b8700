import { type Reason, reasonOf } from '../../helpers/errors';
import type { Application } from '../config/settings';
import { azureIdOf, policyOf, validAssignment } from '../devices/policy';
import type { Assignment, DeviceRecord } from '../devices/record';
import type { DeviceState } from './views';

type Verdict = Pick<DeviceState, 'state' | 'why' | 'fix'>;

const STATES = new Map<string, DeviceState['state']>([
  ['device_blocked', 'blocked'],
  ['device_disabled', 'blocked'],
  ['identity_collision', 'collision'],
]);

const FIXES: Partial<Record<DeviceState['state'], string>> = {
  removed: 'to serve it again, register it in The Things Stack under the same id',
  blocked: 'approve, unblock or enable it in Azure, then replay its dead letters',
  collision: 'give the devices different ids in Azure, then replay their dead letters',
  pending: 'wait for its next uplink or the next sync, or run ttn-azure sync',
  failing: 'run ttn-azure doctor, which checks the way into Azure',
};

function verdict(state: DeviceState['state'], why: string): Verdict {
  return { state, why, fix: FIXES[state] };
}

function placeOf(application: Application, record: DeviceRecord): { place?: Assignment; problem?: Reason } {
  if (!application.destination.hasIdentities) return {};
  // A hub's name lies inside a secret, which the page does not read.
  const scope = application.destination.scope ?? record.assignment?.scope ?? '';
  try {
    azureIdOf(application.deviceId, record);
    return { place: validAssignment(application, scope, record), problem: record.problem };
  } catch (error) {
    return { problem: reasonOf(error) };
  }
}

/** Whether a device is served, and if not, why and what to do. */
export function deviceStateOf(application: Application, record: DeviceRecord): DeviceState {
  const { whyNot, off, modelId, warnings } = policyOf(application, record);
  const { place, problem } = placeOf(application, record);
  const facts = { warnings, hub: place?.hub, azureId: place?.deviceId, modelId: place?.modelId ?? modelId };
  if (off) return { ...facts, state: 'off', ...off };
  if (whyNot) return { ...facts, ...verdict('removed', whyNot) };
  if (problem) return { ...facts, ...verdict(STATES.get(problem.code) ?? 'failing', problem.message) };
  if (place ?? !application.destination.hasIdentities) return { ...facts, state: 'served' };
  return { ...facts, ...verdict('pending', 'the device has not been provisioned in Azure yet') };
}

/** Switched off and removed are someone's choice, and pending passes by itself. */
export function needsAttention({ state, warnings }: DeviceState): boolean {
  if (state === 'removed') return false;
  return warnings.length > 0 || state === 'blocked' || state === 'collision' || state === 'failing';
}
