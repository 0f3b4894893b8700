import { reasonOf } from '../../../helpers/errors';
import { type Access, requestOf, validAssignment } from '../access';
import { isResting } from '../pauses';
import { azureIdOf, policyOf } from '../policy';
import type { DeviceRecord } from '../record';
import { provisionInHub } from './in-hub';
import type { Pass } from './pass';
import type { Rate } from './rate';
import { provisionThroughDps } from './through-dps';

/** Throws for a device that has no usable id. */
export function needsProvisioning({ application }: Pass, access: Access, record: DeviceRecord): boolean {
  azureIdOf(application.deviceId, record);
  const assignment = validAssignment(application, access.scope, record);
  if (!assignment || assignment.modelId !== policyOf(application, record).modelId) return true;
  // An uplink takes a hub's device on trust, and leaves a problem when that was wrong.
  return access.kind === 'hub' && record.problem !== undefined;
}

/** Those that have waited longest come first, so that failing devices starve no others. */
function dueOf(pass: Pass, access: Access, served: DeviceRecord[]): DeviceRecord[] {
  const { application, options, parts } = pass;
  const due: DeviceRecord[] = [];
  for (const record of served) {
    try {
      if (!needsProvisioning(pass, access, record)) continue;
      const { problem } = record;
      const resting =
        problem && isResting(problem, requestOf(application, access, record), parts.clock.now());
      if (resting && !options.retryFailed) pass.fail(problem, record.device);
      else due.push(record);
    } catch (error) {
      pass.fail(reasonOf(error), record.device);
    }
  }
  return due.sort((a, b) => (a.problem?.atMs ?? 0) - (b.problem?.atMs ?? 0));
}

/** Calls Azure only for devices that lack an assignment, or whose model has changed. */
export async function provision(
  pass: Pass,
  served: DeviceRecord[],
  rateOf: (idScope: string) => Rate,
): Promise<void> {
  if (served.length === 0) return;
  const access = await pass.parts.accesses.of(pass.application);
  const due = dueOf(pass, access, served);
  if (pass.options.dryRun) for (const record of due) pass.did('provisioned', record);
  else if (access.kind === 'hub') await provisionInHub(pass, access, due);
  else await provisionThroughDps(pass, due, access.scope, rateOf(access.scope));
}
