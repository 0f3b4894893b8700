import type { Call, Route } from './api';
import { parseDownlinks, type Parser } from './downlink-schema';
import { invalid } from './errors';
import { describeFormatter } from './formatters';
import { envelopeOf, idsOf, serverId } from './messages';
import { MESSAGE_TYPES, type Operation, type Stack } from './model';
import type { Network } from './network';
import type { Publisher } from './publisher';
import type { Registry } from './registry';
import { webhookOf } from './webhook-routes';
import { checkPaths, masked, withoutZeros } from './wire';

/** Pushes and replaces of one application share a rate limit, over HTTP and MQTT. */
export const DOWNLINK_RESOURCE = 'as:down';

const DEVICE = '/as/applications/{application}/devices/{device}';
const WEBHOOK_DEVICE = '/as/applications/{application}/webhooks/{webhook}/devices/{device}';
const DEVICE_PATHS = ['ids', 'formatters', 'version_ids', 'locations', 'skip_payload_crypto_override'];
const LINK_PATHS = ['default_formatters', 'skip_payload_crypto'];

/** The Application Server's routes, apart from those that manage webhooks. */
export function clusterRoutes(
  stack: Stack,
  registry: Registry,
  network: Network,
  publisher: Publisher,
): Route[] {
  const { faults, options } = stack;
  const deviceOf = (call: Call): ReturnType<Registry['device']> =>
    registry.clusterDevice(call.application, call.device);

  /** Tells whether the answer is still to be given. */
  function enqueue(call: Call, operation: Operation, parser: Parser): boolean {
    const downlinks = parseDownlinks(call.body, parser);
    network.enqueue(deviceOf(call), operation, downlinks);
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
      resource: DOWNLINK_RESOURCE,
      handle: (call) => (enqueue(call, operation, 'strict') ? {} : undefined),
    },
    {
      name: operation,
      pattern: `POST ${WEBHOOK_DEVICE}/down/${operation}`,
      rights: ['TRAFFIC_DOWN_WRITE'],
      resource: DOWNLINK_RESOURCE,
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
        const device = deviceOf(call);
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
        const paths = ['ids', ...checkPaths(call.mask, DEVICE_PATHS)];
        const device = deviceOf(call);
        const formatters = describeFormatter(device.formatter);
        return masked({ ids: idsOf(device), formatters, version_ids: device.versionIds }, paths);
      },
    },
    {
      name: 'getLink',
      pattern: 'GET /as/applications/{application}/link',
      rights: ['SETTINGS_BASIC'],
      handle({ application, mask }) {
        const link = { default_formatters: describeFormatter(registry.application(application).formatter) };
        return masked(link, checkPaths(mask, LINK_PATHS));
      },
    },
    {
      name: 'configuration',
      pattern: 'GET /as/configuration',
      handle: () => ({
        configuration: {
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
