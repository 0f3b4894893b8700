import type { Application } from '../../features/config/settings';
import type { DeviceRecord } from '../../features/devices/record';
import type { TelemetrySender } from '../../features/uplink/forwarder';
import { cached } from '../../helpers/cache';
import type { Deadline } from '../../helpers/deadline';
import { ConnectorError, hasCode, toConnectorError } from '../../helpers/errors';
import { SECOND_MS } from '../../helpers/time';
import { Breaker } from '../../systems/azure/breaker';
import { HubClients } from '../../systems/azure/hub-clients';
import type { HubIdentity } from '../../systems/azure/identity';
import type { Telemetry } from '../../systems/azure/telemetry';
import { type HubParts, isIdentityRefused } from './provisioner';

/** Sends telemetry to IoT Hub, or to the hub inside IoT Central. */
export class HubSender implements TelemetrySender {
  private readonly breakers = new Map<string, Breaker>();

  private readonly clients: HubClients;
  /** One uplink may be several messages, and counts against its hub only once. */
  private readonly counted = new WeakSet<Deadline>();

  constructor(private readonly parts: HubParts) {
    this.clients = new HubClients(parts.pool, parts.clock);
  }

  async send(
    application: Application,
    device: DeviceRecord,
    telemetry: Telemetry,
    deadline: Deadline,
  ): Promise<void> {
    const { provisioner } = this.parts;
    const identity = await provisioner.identity(application, device, deadline.sinceMs);
    try {
      await this.sendAs(identity, telemetry, deadline);
    } catch (error) {
      if (!isIdentityRefused(error) && !this.mayHaveMoved(application, device, identity)) throw error;
      const recovered = await provisioner.recover(application, device, identity, toConnectorError(error));
      await this.sendAs(recovered, telemetry, deadline);
    }
  }

  private async sendAs(identity: HubIdentity, telemetry: Telemetry, deadline: Deadline): Promise<void> {
    const breaker = this.breakerOf(identity);
    breaker.check(() => this.answers(identity));
    if (deadline.hasPassed) throw new ConnectorError('timeout', 'nobody is waiting any more');
    const failed = breaker.begin();
    const forget = deadline.onPassed(() => {
      if (!this.counted.has(deadline))
        failed(new ConnectorError('hub_unreachable', `${identity.hub} is not answering`));
      this.counted.add(deadline);
    });
    try {
      await this.clients.send(identity, telemetry);
      breaker.answered();
    } catch (error) {
      if (hasCode(error, 'hub_unreachable')) failed(toConnectorError(error));
      else if (!hasCode(error, 'message_too_large')) breaker.answered();
      throw error;
    } finally {
      forget();
    }
  }

  private breakerOf({ hub }: HubIdentity): Breaker {
    return cached(this.breakers, hub, () => new Breaker(this.parts.clock));
  }

  private answers(identity: HubIdentity): Promise<boolean> {
    return this.parts.inbox.probe(identity).then(
      () => true,
      (error: unknown) => !hasCode(error, 'hub_unreachable'),
    );
  }

  /** IoT Central moves devices to another hub when theirs fails, and only DPS knows where. */
  private mayHaveMoved({ dps }: Application, { assignment }: DeviceRecord, identity: HubIdentity): boolean {
    const limitMs = this.parts.tuning.unreachableSeconds * SECOND_MS;
    const askedAgoMs = this.parts.clock.now() - (assignment?.atMs ?? Infinity);
    return dps !== undefined && askedAgoMs >= limitMs && this.breakerOf(identity).downForMs() >= limitMs;
  }
}
