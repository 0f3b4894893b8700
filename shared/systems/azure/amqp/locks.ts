import type { Delivery } from 'rhea';
import type { Clock } from '../../../helpers/time';
import { type CloudMessage, LOCK_MS, type Settlement } from '../cloud-message';

interface Lock {
  delivery: Delivery;
  sequenceNumber: number | undefined;
  cancelExpiry(): void;
}

/** The unsettled cloud-to-device deliveries of one link, by lock token. */
export class Locks {
  private readonly held = new Map<string, Lock>();

  constructor(private readonly clock: Clock) {}

  hold({ lockToken, sequenceNumber }: CloudMessage, delivery: Delivery): void {
    for (const [token, lock] of this.held) {
      const redelivered = sequenceNumber !== undefined && lock.sequenceNumber === sequenceNumber;
      if (redelivered || token === lockToken) this.forget(token);
    }
    const cancelExpiry = this.clock.after(LOCK_MS, () => this.forget(lockToken));
    this.held.set(lockToken, { delivery, sequenceNumber, cancelExpiry });
  }

  /**
   * rhea gives neighbouring deliveries that are settled in one tick the outcome of the first. It writes on the
   * next tick, so an immediate for each delivery keeps them apart.
   */
  settle(lockToken: string, settlement: Settlement): Promise<boolean> {
    return new Promise((resolve) => {
      setImmediate(() => {
        const delivery = this.take(lockToken);
        const holds = delivery !== undefined && !delivery.remote_settled;
        if (!holds) delivery?.update(true);
        else if (settlement === 'complete') delivery.accept();
        else delivery.reject();
        process.nextTick(resolve, holds);
      });
    });
  }

  clear(): void {
    for (const token of this.held.keys()) this.take(token);
  }

  /**
   * rhea's session buffer empties from the front, so one unsettled delivery would stall the link 2,048 later.
   * The delivery is therefore settled without an outcome, and `withFrameFilter` keeps that from the hub.
   */
  private forget(lockToken: string): void {
    const delivery = this.take(lockToken);
    setImmediate(() => delivery?.update(true));
  }

  private take(lockToken: string): Delivery | undefined {
    const lock = this.held.get(lockToken);
    lock?.cancelExpiry();
    this.held.delete(lockToken);
    return lock?.delivery;
  }
}
