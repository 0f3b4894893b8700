import { TtsError } from './errors';
import { mergeIds, passedOn, rpcId, serverId } from './messages';
import type { Device, Downlink, ReceiveWindow, Session, Stack } from './model';
import type { Publisher } from './publisher';
import type { Radio } from './radio';

/** What the gateway's answer tells of a downlink: it is rebuilt from the frame. */
function frameOf(downlink: Downlink, window: ReceiveWindow | undefined): Downlink {
  const { confirmed_retry, class_b_c, ...frame } = downlink;
  return {
    ...frame,
    // An application's priority is capped, and a MAC command in the frame raises it to the top.
    ...(frame.priority === 'HIGHEST' && { priority: 'HIGH' }),
    ...(window?.asksStatus && { priority: 'HIGHEST' }),
    correlation_ids: mergeIds(frame.correlation_ids, window?.uplinkIds ?? [], [
      serverId('ns:transmission'),
      rpcId('NsGs/ScheduleDownlink'),
      serverId('gs:tx_ack'),
      rpcId('GsNs/ReportTxAcknowledgment'),
    ]),
  };
}

/** Puts a frame on the air, or refuses it, and says which. */
export class Gateway {
  constructor(
    private readonly stack: Stack,
    private readonly publisher: Publisher,
    private readonly radio: Radio,
  ) {}

  transmit(device: Device, session: Session, downlink: Downlink, window: ReceiveWindow | undefined): void {
    const { faults } = this.stack;
    const frame = frameOf(downlink, window);
    const networkIds = passedOn(window?.uplinkIds);
    if (faults.refuseNextTransmissions > 0) {
      faults.refuseNextTransmissions--;
      const error = new TtsError('transmission', { result: 'TOO_LATE' });
      this.publisher.report(device, 'downlink_failed', frame, { error, networkIds });
      return;
    }
    if (!faults.noSentEvents) this.publisher.report(device, 'downlink_sent', frame, { networkIds });
    this.radio.carry(device, session, downlink);
  }
}
