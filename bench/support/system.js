const { setTimeout: sleep } = require('node:timers/promises');
const { startHost } = require('../../dist/sandbox/host');
const { APP_DIR } = require('../../dist/sandbox/sandbox');
const { newRecord } = require('../../dist/shared/features/devices/record');
const { DeviceStore } = require('../../dist/shared/features/devices/store');
const { Account } = require('../../dist/shared/systems/storage/account');
const { startChild } = require('./child');

const devEui = '70B3D57ED0000001';
const idsOf = (count) => Array.from({ length: count }, (_, index) => `meter-${index}`);

/** The simulators, with devices that DPS has already assigned. Everything is stopped when `work` ends. */
async function withSystem({ devices, ...options }, work) {
  const deviceIds = idsOf(devices);
  const services = startChild(require.resolve('./services'));
  const hosts = [];
  try {
    const { env, secret, hub, idScope, groupKey } = await services.ask({
      type: 'start',
      devEui,
      deviceIds,
      ...options,
    });
    const account = new Account(env);
    await new DeviceStore(account).rows.putAll(
      deviceIds.map((id) => ({
        ...newRecord({ application: 'farm', device: id }),
        revision: 1,
        listed: true,
        everEnabled: true,
        devEui,
        assignment: { scope: idScope, requestedId: id, hub, deviceId: id, atMs: Date.now() },
      })),
    );
    return await work({
      deviceIds,
      secret,
      env,
      account,
      ask: (type, more) => services.ask({ type, ...more }),
      /** `main` is one function's file, so that no other competes for the two ends of a measurement. */
      async host(main, moreEnv) {
        const settings = {
          appDir: APP_DIR,
          main,
          env: { ...env, HUB: hub, GROUP_KEY: groupKey, ...moreEnv },
          queueLeaseMs: 600_000,
        };
        hosts.push(await startHost(settings));
        return hosts.at(-1);
      },
    });
  } finally {
    await Promise.all(hosts.map((host) => host.stop()));
    await services.ask({ type: 'stop' }).finally(services.stop);
  }
}

/** Gives the seconds until `check` holds. */
async function secondsUntil(check, limitSeconds = 600) {
  const startMs = performance.now();
  while (!(await check())) {
    if (performance.now() - startMs > limitSeconds * 1000)
      throw new Error(`Still false after ${limitSeconds} s: ${check}`);
    await sleep(100);
  }
  return (performance.now() - startMs) / 1000;
}

const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1];

/** A result whose ratio must reach `least`, or stay within `most`. */
function row(name, baseline, value, { least, most }, detail) {
  const ratio = value / baseline;
  const target = least === undefined ? `${most} or less` : `${least} or more`;
  return {
    name,
    baseline,
    value,
    ratio,
    target,
    met: least === undefined ? ratio <= most : ratio >= least,
    detail,
  };
}

module.exports = { percentile, row, secondsUntil, withSystem };
