import type { Message } from 'rhea';
import type { Hub } from '../hub';
import { objectOf, textOf } from '../json';
import { Refusal } from '../refusal';
import type { Device } from '../registry';
import { decode } from '../sas';
import { Claims } from './claims';
import { amqpError, contentOf } from './encoding';
import { Inlet, type Link, Outlet } from './links';
import { Methods } from './methods';
import { CHANNEL, type LinkKind, Presence } from './presence';
import { deliverCloudMessages, deliverFeedback, enqueue } from './queue-links';
import { checkAvailable, type Endpoint, type Peer } from './server';
import { TwinChannel } from './twin-channel';

const DEVICE_ADDRESS =
  /^\/devices\/([^/]+)\/(messages\/events|messages\/devicebound|methods\/devicebound|twin)\/?$/i;

const noSuchAddress = (link: Link): Refusal => new Refusal('NotFound', `No such address: ${link.address}`);

function checkShape(link: Link, kind: LinkKind): void {
  if (kind === 'messages/events' || kind === 'messages/devicebound') {
    if (link instanceof Inlet !== (kind === 'messages/events')) throw noSuchAddress(link);
    return;
  }
  const prefix = kind === 'twin' ? 'twin:' : 'methods:';
  if (!textOf(link.properties[CHANNEL])?.startsWith(prefix)) {
    throw new Refusal('ArgumentInvalid', `${CHANNEL} must start with ${prefix}`);
  }
}

/** The hub's AMQP addresses, for devices and for services. */
export class Gateway {
  readonly presence: Presence;
  readonly methods: Methods;
  private readonly twins: TwinChannel;

  constructor(private readonly hub: Hub) {
    this.presence = new Presence(hub);
    this.methods = new Methods(hub, this.presence);
    this.twins = new TwinChannel(hub, this.presence);
  }

  connect(peer: Peer): Endpoint {
    const { hub, presence } = this;
    hub.requests.connections++;
    hub.meter.reserve('connectionsPerSecond');
    const claims = new Claims(hub, (deviceId) => {
      const error = amqpError(new Refusal('IotHubUnauthorized', 'The token has expired'));
      if (deviceId === undefined) peer.close(error);
      else if (presence.peerOf(deviceId) === peer) presence.evict(deviceId, error);
    });
    return {
      nodes: new Map([['$cbs', (request) => claims.put(request)]]),
      attach: (link) => {
        hub.requests.attach++;
        const [, encodedId, kind] = DEVICE_ADDRESS.exec(link.address) ?? [];
        if (encodedId === undefined || kind === undefined) {
          this.attachService(link, claims);
          return;
        }
        const deviceId = decode(encodedId);
        claims.require('DeviceConnect', deviceId);
        this.attachDevice(hub.access.usable(deviceId), peer, link, kind.toLowerCase() as LinkKind);
      },
      refuse: (link, error) =>
        DEVICE_ADDRESS.test(link.address) ? presence.fail(peer, link, error) : link.close(error),
      closed: () => claims.close(),
    };
  }

  private attachService(link: Link, claims: Claims): void {
    const { hub } = this;
    const expected = link instanceof Inlet ? '/messages/devicebound' : '/messages/servicebound/feedback';
    if (link.address.toLowerCase() !== expected) throw noSuchAddress(link);
    claims.require('ServiceConnect');
    hub.meter.requireStandardTier();
    if (link instanceof Outlet) {
      deliverFeedback(hub, link);
      return;
    }
    link.serve((message) => {
      checkAvailable(hub.faults);
      return enqueue(hub, message);
    });
  }

  private attachDevice(device: Device, peer: Peer, link: Link, kind: LinkKind): void {
    checkShape(link, kind);
    if (kind !== 'messages/events') this.hub.meter.requireStandardTier();
    this.presence.join(device.id, peer, link, kind);
    device.modelId = textOf(link.properties['com.microsoft:model-id']) ?? device.modelId;
    if (link instanceof Outlet) {
      if (kind === 'messages/devicebound') deliverCloudMessages(this.hub, device, link);
    } else if (kind === 'messages/events') {
      link.serve((message) => this.takeTelemetry(device, message));
    } else if (kind === 'twin') {
      link.serve((request) => void this.twins.answer(device, link, request));
    } else {
      link.serve((answer) => {
        if (this.presence.partner(device.id, kind, link)) this.methods.takeAnswer(device.id, answer);
      });
    }
  }

  private takeTelemetry(device: Device, message: Message): Promise<void> {
    checkAvailable(this.hub.faults);
    this.hub.requests.telemetry++;
    const component = textOf(objectOf(message.message_annotations)['dt-subject']);
    return this.hub.acceptTelemetry([{ ...contentOf(message), deviceId: device.id, component, via: 'amqp' }]);
  }
}
