import type { Route } from './api';
import { TtsError } from './errors';
import { type Device, type Json, type Stack, timestamp } from './model';
import type { Registry } from './registry';
import { recordsOf } from './server-records';
import { checkPaths, masked, withoutZeros } from './wire';

const ALWAYS = ['ids', 'created_at'];
const PATHS = [...ALWAYS, 'session', 'pending_session', 'mac_state'];

/** Between a join and the first uplink, the new session is pending and the old one still counts. */
function stateOf({
  session,
  formerSession,
  inFlight,
  class: deviceClass,
  multicast,
  createdAtMs,
}: Device): Json {
  const current = session?.pending ? formerSession : session;
  const keys = ({ keyId }: { keyId: string }): Json => ({ keys: { session_key_id: keyId } });
  return {
    created_at: timestamp(createdAtMs),
    session: current && { ...keys(current), started_at: current.startedAt ?? timestamp(createdAtMs) },
    pending_session: session?.pending ? keys(session) : undefined,
    mac_state: current && {
      device_class: deviceClass === 'C' || multicast ? 'CLASS_C' : undefined,
      ...withoutZeros(current.macState),
      pending_application_downlink: inFlight?.downlink,
    },
  };
}

/** What the Network Server knows of a device's radio state. What the recordings lack follows the stack's source. */
export function networkServerRoutes(stack: Stack, registry: Registry): Route[] {
  return [
    {
      name: 'getRadioState',
      pattern: 'GET /ns/applications/{application}/devices/{device}',
      rights: ['DEVICES_READ'],
      handle(call) {
        const paths = [...ALWAYS, ...checkPaths(call.mask, PATHS)];
        if (stack.faults.networkServerOutage) throw new TtsError('unavailable');
        const application = registry.application(call.application);
        const record = recordsOf(application, call.device).ns;
        if (!record) throw new TtsError('not_found');
        const device = application.devices.get(call.device);
        return masked({ ...record, ...(device && stateOf(device)) }, paths);
      },
    },
  ];
}
