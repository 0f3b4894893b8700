import type { Gateway } from './amqp/gateway';
import { FEEDBACK_CONTENT_TYPE } from './feedback';
import type { Hub } from './hub';
import { isObject, isoTime, type JsonObject, objectOf, parseObject, textOf } from './json';
import type { Settlement } from './lock-queue';
import { Refusal } from './refusal';
import { twinDocument } from './registry';
import { type Answer, type Call, checkEtag, NO_CONTENT, ok, type Routes } from './rest';

/** A twin that was read can be written back, so the hub's own members are ignored. */
function section(value: unknown): JsonObject | undefined {
  if (!isObject(value)) return undefined;
  const { $version, $metadata, ...members } = value;
  return members;
}

export function serviceRoutes(hub: Hub, { methods, presence }: Gateway): Routes {
  const { access, devices, meter, feedback } = hub;
  const guarded =
    (kind: keyof Hub['requests'], handle: (id: string, call: Call) => Answer | Promise<Answer>) =>
    (call: Call): Answer | Promise<Answer> => {
      hub.requests[kind]++;
      access.asService(access.read(call.headers.authorization), 'ServiceConnect');
      if (kind !== 'registry') meter.requireStandardTier();
      return handle(call.params[0] ?? '', call);
    };

  async function writeTwin(id: string, { headers, body }: Call, replace: boolean): Promise<Answer> {
    await meter.admit('twinUpdatesPerSecond');
    const device = devices.require(id);
    checkEtag(headers['if-match'], device.twin.etag);
    meter.spendQuota(body.length);
    const { tags, properties } = parseObject(body);
    const absent = replace ? {} : undefined;
    const patch = { tags: section(tags) ?? absent, desired: section(objectOf(properties).desired) ?? absent };
    hub.changeTwin(device, patch, replace);
    return ok(twinDocument(device));
  }

  async function invoke(id: string, { body }: Call): Promise<Answer> {
    const { methodName, payload, responseTimeoutInSeconds, connectTimeoutInSeconds } = parseObject(body);
    const name = textOf(methodName);
    const responseSeconds = Number(responseTimeoutInSeconds ?? 30);
    if (!name || !(responseSeconds >= 5 && responseSeconds <= 300)) {
      throw new Refusal('ArgumentInvalid', 'A method needs a name, and a response timeout of 5 to 300 s');
    }
    await meter.admit('methodsPerSecond', Math.ceil(body.length / 4096));
    meter.spendQuota(body.length);
    const connectTimeoutMs = (Number(connectTimeoutInSeconds) || 0) * 1000;
    return ok(
      await methods.invoke(id, name, payload, {
        responseTimeoutMs: responseSeconds * 1000,
        connectTimeoutMs,
      }),
    );
  }

  function takeFeedback(): Answer {
    const lock = feedback.queue.take('https');
    if (!lock) return NO_CONTENT;
    const headers = {
      ETag: `"${lock.token}"`,
      'Content-Type': FEEDBACK_CONTENT_TYPE,
      'iothub-enqueuedtime': isoTime(lock.message.enqueuedAtMs),
      'iothub-userid': hub.name,
    };
    return { status: 200, headers, body: lock.message.body };
  }

  function settleFeedback(token: string, settlement: Settlement): Answer {
    feedback.queue.settle(token, settlement, 'https');
    return NO_CONTENT;
  }

  return {
    'GET /twins/*': guarded('twin', async (id) => {
      await meter.admit('twinReadsPerSecond');
      meter.spendQuota(0);
      return ok(twinDocument(devices.require(id)));
    }),
    'PATCH /twins/*': guarded('twin', (id, call) => writeTwin(id, call, false)),
    'PUT /twins/*': guarded('twin', (id, call) => writeTwin(id, call, true)),
    'POST /twins/*/methods': guarded('method', invoke),
    'DELETE /devices/*/commands': guarded('cloudSend', (deviceId) =>
      ok({ deviceId, totalMessagesPurged: devices.require(deviceId).queue.purge() }),
    ),
    'GET /messages/serviceBound/feedback': guarded('feedback', takeFeedback),
    'DELETE /messages/serviceBound/feedback/*': guarded('feedback', (token) =>
      settleFeedback(token, 'complete'),
    ),
    'POST /messages/serviceBound/feedback/*/abandon': guarded('feedback', (token) =>
      settleFeedback(token, 'abandon'),
    ),
    'GET /statistics/service': guarded('registry', () =>
      ok({ connectedDeviceCount: presence.connectedCount }),
    ),
  };
}
