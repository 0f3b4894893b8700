import rhea, { type Message } from 'rhea';
import type { Hub } from '../hub';
import { objectOf, parseObject, textOf } from '../json';
import { Refusal } from '../refusal';
import type { Device } from '../registry';
import { bodyOf, dataSection } from './encoding';
import type { Inlet, Outlet } from './links';
import type { Presence } from './presence';
import { checkAvailable } from './server';

interface Reply {
  status: number;
  body?: unknown;
  version?: number;
}

/** A device's side of its twin. */
export class TwinChannel {
  private readonly subscribed = new WeakSet<Outlet>();

  constructor(
    private readonly hub: Hub,
    private readonly presence: Presence,
  ) {
    hub.on('desired', (deviceId, patch) => {
      const outlet = presence.outlet(deviceId, 'twin');
      if (outlet && this.subscribed.has(outlet)) outlet.push({ body: dataSection(patch) });
    });
  }

  async answer(device: Device, inlet: Inlet, request: Message): Promise<void> {
    this.hub.requests.twin++;
    const outlet = this.presence.partner(device.id, 'twin', inlet);
    const { status, body, version } = await this.perform(device, request, outlet).catch(
      (error: unknown): Reply => {
        const refusal = Refusal.from(error);
        return { status: refusal.status, body: { errorCode: refusal.code, message: refusal.message } };
      },
    );
    outlet?.push({
      body: dataSection(body),
      correlation_id: request.correlation_id,
      message_annotations: { status: rhea.types.wrap_int(status), ...(version && { version }) },
    });
  }

  private async perform(device: Device, request: Message, outlet: Outlet | undefined): Promise<Reply> {
    const { meter, faults } = this.hub;
    const { operation, resource } = objectOf(request.message_annotations);
    const body = bodyOf(request);
    checkAvailable(faults);
    switch (`${textOf(operation) ?? ''} ${textOf(resource) ?? ''}`.trim()) {
      case 'GET':
        await meter.admit('twinReadsPerSecond');
        meter.spendQuota(0);
        return { status: 200, body: device.twin.properties };
      case 'PATCH /properties/reported':
        await meter.admit('twinUpdatesPerSecond');
        meter.spendQuota(body.length);
        this.hub.changeTwin(device, { reported: parseObject(body) });
        return { status: 204, version: device.twin.versions.reported };
      case 'PUT /notifications/twin/properties/desired':
        if (outlet) this.subscribed.add(outlet);
        return { status: 200 };
      case 'DELETE /notifications/twin/properties/desired':
        if (outlet) this.subscribed.delete(outlet);
        return { status: 200 };
      default:
        throw new Refusal('ArgumentInvalid', 'There is no such twin operation');
    }
  }
}
