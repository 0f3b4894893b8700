import type { Application } from '../../shared/features/config/settings';
import { hasCode } from '../../shared/helpers/errors';
import { EXPERIMENTS, type Observations } from './experiments';
import { type Check, type Links, ok, unchecked, type Verdict, warning } from './findings';
import { type ProbeParts, TestDevices } from './test-devices';

/** The connector copes with whatever a hub does, but these behaviours have a cost that the operator can avoid. */
const ADVICE = new Map([
  ['httpsSendBesideAmqp: drops the link', 'each uplink would cost a new link: set commands.mode to poll'],
  [
    'deviceFailure: closes the connection',
    'one failing device interrupts its neighbours: lower tuning.devicesPerConnection',
  ],
  [
    'httpsLockElsewhere: refused',
    'a polled command may be settled only on a later delivery: set commands.mode to listen',
  ],
  [
    'sequenceNumbers: with gaps',
    'a polled command waits a minute for an earlier one: set commands.mode to listen',
  ],
]);

function lifetimeAdvice(found: string, configured: number | undefined): string | undefined {
  const seconds = Number(found);
  if (seconds)
    return Math.abs(seconds - (configured ?? 0)) > 1
      ? `set commands.hubLifetimeSeconds to ${seconds}`
      : undefined;
  return configured
    ? undefined
    : "set commands.hubLifetimeSeconds to the Default TTL under the hub's Built-in endpoints";
}

function verdictsOf(observations: Observations, { commands }: Application): Verdict[] {
  return Object.entries(observations).map(([name, value]) => {
    const message = `${name}: ${value}`;
    const advice =
      name === 'hubLifetimeSeconds'
        ? lifetimeAdvice(value, commands.hubLifetimeSeconds)
        : ADVICE.get(message);
    return advice ? warning(message, advice) : ok(message);
  });
}

/** Tries on the user's own hub what Azure's documentation leaves open. */
export async function probeHub(links: Links, needs: string[], parts: ProbeParts): Promise<void> {
  const { connector, application } = parts;
  let ready: TestDevices | undefined;
  await links.check('probe', needs, async () => {
    const policy = await connector.hub.accessKeys.servicePolicy(application);
    if (!policy) return unchecked('it takes dps.hubConnectionString, to send to its devices and delete them');
    const devices = new TestDevices(parts, await connector.hub.accessKeys.of(application), policy);
    try {
      await devices.registry.delete(devices.newIdentity().deviceId);
    } catch (error) {
      if (!hasCode(error, 'registry_forbidden')) throw error;
      return unchecked('it takes a policy with RegistryWrite, to delete its devices');
    }
    ready = devices;
    return ok(`trying ${policy.host} with temporary devices, for about two minutes`);
  });
  const devices = ready;
  if (!devices) return;
  for (const experiment of EXPERIMENTS) {
    const check: Check = async () => {
      if (parts.interrupted?.aborted) return unchecked('the probe was interrupted');
      if (experiment.needsCommands && application.commands.mode === 'off')
        return unchecked('commands are off');
      try {
        return verdictsOf(await experiment.run(devices, await devices.create()), application);
      } catch (error) {
        if (!hasCode(error, 'service_forbidden')) throw error;
        return unchecked('it takes a policy with ServiceConnect');
      }
    };
    await links.check(`probe ${experiment.name}`, [], check, 'run the probe again');
  }
  await links.check('probe clean-up', [], () => devices.cleanUp());
}
