import { type Device, type Downlink, recordOf, type Session, type Stack } from './model';

/** An uplink as it leaves the device. */
export interface Frame {
  fCnt: number;
  acknowledges?: Downlink;
}

/** The air and the device: what is heard, which the network can only infer. */
export class Radio {
  constructor(
    private readonly stack: Stack,
    private readonly rejoin: (device: Device) => void,
  ) {}

  carry(device: Device, session: Session, downlink: Downlink): void {
    const { events, faults } = this.stack;
    const frame = { ...recordOf(this.stack, device), downlink };
    const isLost = device.losesNextFrame === true || faults.losesFrame?.(frame) === true;
    device.losesNextFrame = false;
    if (!isLost && downlink.confirmed) session.owedAck = downlink;
    events.emit('transmission', frame);
    events.emit(isLost ? 'lostFrame' : 'reception', frame);
    if (isLost || !device.restartsOn?.(downlink)) return;
    events.emit('restart', frame);
    // The acknowledgement that it owes ends with the session.
    this.rejoin(device);
  }

  /** The device's next uplink. Its ACK bit is sent once, whether or not a gateway hears it. */
  speak(session: Session): Frame {
    const { owedAck: acknowledges } = session;
    session.owedAck = undefined;
    return { fCnt: session.fCntUp++, acknowledges };
  }
}
