import pLimit from 'p-limit';
import type { ConnectorError } from '../../../helpers/errors';
import { backoffMs, SECOND_MS } from '../../../helpers/time';
import { type ConnectionOwner, type HubAddress, HubConnection } from './connection';
import { linkDown } from './failures';
import { Pacer } from './pacer';
import type { LinkSettings } from './settings';

/** With 100 full connections these make 128, the outbound ports that an instance has for one destination. */
const MAX_SMALL_CONNECTIONS = 24;
const MAX_TRIALS = 4;

const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 10 * SECOND_MS;

/** The connections to one hub, and the pace at which devices join them. */
export class HubPool implements ConnectionOwner {
  readonly pacer: Pacer;
  /** Whether this hub has been seen to close a whole connection over one device. */
  closesOverDevices = false;
  private readonly connections = new Set<HubConnection>();
  private readonly trials = pLimit(MAX_TRIALS);
  private failedOpens = 0;
  private pausedUntilMs = 0;

  constructor(
    private readonly address: HubAddress,
    private readonly settings: LinkSettings,
  ) {
    this.pacer = new Pacer(settings.clock, settings.connectionsPerSecond);
  }

  get size(): number {
    return this.connections.size;
  }

  /**
   * A connection with room. `strikes` counts the connections that the hub has closed under this device for
   * no known device's fault: after one it gets few neighbours, after two none, which singles out the cause.
   */
  connectionFor(strikes: number): HubConnection {
    const full = this.settings.devicesPerConnection;
    const capacity = [full, Math.ceil(Math.sqrt(full))][strikes] ?? 1;
    const all = [...this.connections];
    const found = all.find((connection) => connection.capacity === capacity && connection.hasRoom);
    if (found) return found;
    const small = all.filter((connection) => connection.capacity < full).length;
    return capacity < full && small >= MAX_SMALL_CONNECTIONS ? this.connectionFor(0) : this.add(capacity);
  }

  /** Runs `attempt` on a connection of its own, where a refusal costs no other device. */
  trial(wanted: () => boolean, attempt: (connection: HubConnection) => Promise<void>): Promise<void> {
    return this.trials(async () => {
      if (wanted()) await this.pacer.turn(wanted);
      if (!wanted()) throw linkDown();
      await attempt(this.add(1));
    });
  }

  close(): void {
    this.pacer.halt(linkDown());
    for (const connection of this.connections) connection.drop();
  }

  onOpen(): void {
    this.failedOpens = 0;
  }

  /** The devices in the queue are told too, so that they show the cause and can move to another hub. */
  onOpenFailed(error: ConnectorError): void {
    const { clock, random } = this.settings;
    if (clock.now() < this.pausedUntilMs) return;
    this.failedOpens += 1;
    this.pausedUntilMs = clock.now() + backoffMs(this.failedOpens, FIRST_PAUSE_MS, MAX_PAUSE_MS, random);
    this.pacer.halt(error, this.pausedUntilMs);
  }

  onClosedOverDevice(): void {
    this.closesOverDevices = true;
  }

  onGone(connection: HubConnection): void {
    this.connections.delete(connection);
  }

  private add(capacity: number): HubConnection {
    const connection = new HubConnection(this.address, capacity, this, this.settings);
    this.connections.add(connection);
    return connection;
  }
}
