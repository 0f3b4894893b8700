import type { Call, Route } from './api';
import { parseDownlinks, type Parser } from './downlink-schema';
import { invalid, TtsError } from './errors';
import { describeFormatter } from './formatters';
import { envelopeOf, idsOf, rpcId, serverId } from './messages';
import { type Device, MESSAGE_TYPES, type Operation, type Stack, timestamp } from './model';
import type { Network } from './network';
import type { Publisher } from './publisher';
import { downlinkResource } from './rate-limit';
import type { Registry } from './registry';
import { recordsOf } from './server-records';
import { webhookOf } from './webhook-routes';
import { checkPaths, masked, withoutZeros } from './wire';

const DEVICE = '/as/applications/{application}/devices/{device}';
const WEBHOOK_DEVICE = '/as/applications/{application}/webhooks/{webhook}/devices/{device}';
const ALWAYS = ['ids', 'created_at', 'updated_at'];
const DEVICE_PATHS = [...ALWAYS, 'formatters', 'version_ids', 'locations', 'skip_payload_crypto_override'];
const RPCS = { push: 'AppAs/DownlinkQueuePush', replace: 'AppAs/DownlinkQueueReplace' };
const LINK_PATHS = ['default_formatters', 'skip_payload_crypto'];

/** The Application Server's routes, apart from those that manage webhooks and packages. */
export function clusterRoutes(
  stack: Stack,
  registry: Registry,
  network: Network,
  publisher: Publisher,
): Route[] {
  const { faults, options } = stack;
  const deviceOf = (call: Call): Device => registry.clusterDevice(call.application, call.device);
  const resource = (application: string, device: string): string =>
    downlinkResource(stack, registry.application(application), device);

  /** A call that only reads gives the store's own error for an unknown device. */
  function storedDevice(call: Call): Device {
    const device = registry.application(call.application).devices.get(call.device);
    if (!device || !recordsOf(device.application, device.id).as) throw new TtsError('not_found');
    return device;
  }

  /** Tells whether the answer is still to be given. */
  function enqueue(call: Call, operation: Operation, parser: Parser, callIds?: string[]): boolean {
    const downlinks = parseDownlinks(call.body, parser);
    network.enqueue(deviceOf(call), operation, downlinks, callIds);
    if (faults.loseNextPushAnswers <= 0) return true;
    faults.loseNextPushAnswers--;
    call.response.destroy();
    return false;
  }

  const downlinkRoutes = (operation: Operation): Route[] => [
    {
      name: operation,
      pattern: `POST ${DEVICE}/down/${operation}`,
      rights: ['TRAFFIC_DOWN_WRITE'],
      request: 'DownlinkQueueRequest',
      resource,
      handle: (call) => (enqueue(call, operation, 'strict', [rpcId(RPCS[operation])]) ? {} : undefined),
    },
    {
      name: operation,
      pattern: `POST ${WEBHOOK_DEVICE}/down/${operation}`,
      rights: ['TRAFFIC_DOWN_WRITE'],
      resource,
      handle(call) {
        if (webhookOf(registry, call).paused) call.response.writeHead(406).end();
        else if (enqueue(call, operation, 'lenient')) call.response.end();
        return undefined;
      },
    },
  ];

  return [
    ...downlinkRoutes('push'),
    ...downlinkRoutes('replace'),
    {
      name: 'list',
      pattern: `GET ${DEVICE}/down`,
      rights: ['TRAFFIC_READ'],
      handle(call) {
        const device = storedDevice(call);
        if (faults.networkServerOutage) throw new TtsError('unavailable');
        network.announce('list', device);
        if (faults.emptyNextLists <= 0) return withoutZeros({ downlinks: device.queue });
        faults.emptyNextLists--;
        return {};
      },
    },
    {
      name: 'simulate',
      pattern: `POST ${DEVICE}/up/simulate`,
      rights: ['TRAFFIC_UP_WRITE'],
      handle(call) {
        const type = MESSAGE_TYPES.find((name) => name in call.body);
        if (!type) throw invalid('up', 'value is required');
        const device = deviceOf(call);
        const envelope = envelopeOf(stack, device, [serverId('as:up')]);
        void publisher.send(device, type, { ...envelope, [type]: call.body[type], simulated: true });
        return {};
      },
    },
    {
      name: 'getFormatters',
      pattern: `GET ${DEVICE}`,
      rights: ['DEVICES_READ'],
      handle(call) {
        const paths = [...ALWAYS, ...checkPaths(call.mask, DEVICE_PATHS)];
        const written = registry.application(call.application).records.get(call.device)?.as;
        if (written) return masked(written, paths);
        const device = storedDevice(call);
        const record = {
          ids: idsOf(device),
          created_at: timestamp(device.createdAtMs),
          updated_at: timestamp(device.updatedAtMs),
          formatters: describeFormatter(device.formatter),
          version_ids: device.versionIds,
        };
        return masked(record, paths);
      },
    },
    {
      name: 'getLink',
      pattern: 'GET /as/applications/{application}/link',
      rights: ['SETTINGS_BASIC'],
      handle({ application, mask }) {
        checkPaths(mask, LINK_PATHS);
        const formatters = describeFormatter(registry.application(application).formatter);
        if (!formatters) throw new TtsError('not_found');
        return masked({ default_formatters: formatters }, mask);
      },
    },
    {
      name: 'configuration',
      pattern: 'GET /as/configuration',
      handle: () => ({
        configuration: {
          pubsub: { providers: {} },
          webhooks: withoutZeros({
            unhealthy_attempts_threshold:
              options.unhealthyAttemptsThreshold && String(options.unhealthyAttemptsThreshold),
            unhealthy_retry_interval: `${options.unhealthyRetryIntervalMs / 1000}s`,
          }),
        },
      }),
    },
  ];
}
