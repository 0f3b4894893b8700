import { isBackingOff } from '../../../features/devices/pauses';
import { azureIdOf, policyOf, validAssignment } from '../../../features/devices/policy';
import type { DeviceRecord } from '../../../features/devices/record';
import { reasonOf } from '../../../helpers/errors';
import type { RateLimiter } from '../../../helpers/rate-limiter';
import { type AccessKey, requestOf } from '../access-keys';
import { provisionInHub } from './in-hub';
import type { IdentityPass } from './pass';
import { provisionThroughDps } from './through-dps';

/** Throws for a device that has no usable id. */
function needsProvisioning({ application }: IdentityPass, access: AccessKey, record: DeviceRecord): boolean {
  azureIdOf(application.deviceId, record);
  const assignment = validAssignment(application, access.scope, record);
  if (!assignment || assignment.modelId !== policyOf(application, record).modelId) return true;
  // An uplink assumes that the hub has the device, and leaves a problem in the record when that was wrong.
  return access.kind === 'hub' && record.problem !== undefined;
}

export function awaitsProvisioning(pass: IdentityPass, access: AccessKey, record: DeviceRecord): boolean {
  try {
    return !pass.provisioned.has(record.device) && needsProvisioning(pass, access, record);
  } catch {
    // The device has no usable id, which each pass is to report.
    return true;
  }
}

/** The devices that have waited longest come first, so that failing devices starve no others. */
function dueOf(pass: IdentityPass, access: AccessKey, served: DeviceRecord[]): DeviceRecord[] {
  const { application, options, parts } = pass;
  const due: DeviceRecord[] = [];
  for (const record of served) {
    try {
      if (!needsProvisioning(pass, access, record)) continue;
      const { problem } = record;
      const waits =
        problem && isBackingOff(problem, requestOf(application, access, record), parts.clock.now());
      if (waits && !options.retryFailed) pass.fail(problem, record.device);
      else due.push(record);
    } catch (error) {
      pass.fail(reasonOf(error), record.device);
    }
  }
  return due.sort((a, b) => (a.problem?.atMs ?? 0) - (b.problem?.atMs ?? 0));
}

/** Calls Azure only for devices that lack an assignment, or whose model has changed. */
export async function provision(
  pass: IdentityPass,
  access: AccessKey,
  served: DeviceRecord[],
  limiterOf: (idScope: string) => RateLimiter,
): Promise<void> {
  const due = dueOf(pass, access, served);
  if (pass.options.dryRun) for (const record of due) pass.did('provisioned', record);
  else if (access.kind === 'hub') await provisionInHub(pass, access, due);
  else await provisionThroughDps(pass, due, access.scope, limiterOf(access.scope));
}
