import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { Faults } from '../settings';

const RECHECK_MS = 10;

/** Stands between rhea and a socket, to play network faults and to write a tick's frames together. */
export class Wire extends EventEmitter {
  private readonly heldBack: { dueMs: number; action: () => void }[] = [];
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly socket: Socket,
    private readonly faults: Faults,
    private readonly isFrozen: () => boolean,
  ) {
    super();
    socket.setNoDelay(true);
    socket.on('data', (chunk) => this.pass(faults.latencyMs, () => this.emit('data', chunk)));
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      clearTimeout(this.timer);
      this.emit('end');
    });
  }

  write(frame: Buffer): void {
    this.pass(0, () => {
      if (!this.socket.writable) return;
      if (!this.socket.writableCorked) {
        this.socket.cork();
        process.nextTick(() => this.socket.uncork());
      }
      this.socket.write(frame);
    });
  }

  end(): void {
    this.pass(0, () => this.socket.destroySoon());
  }

  private pass(delayMs: number, action: () => void): void {
    if (this.socket.destroyed || this.isFrozen()) return;
    if (this.faults.outage === 'reset') {
      this.socket.destroy();
    } else if (delayMs === 0 && this.heldBack.length === 0 && this.faults.outage !== 'hang') {
      action();
    } else {
      this.heldBack.push({ dueMs: Date.now() + delayMs, action });
      this.releaseSoon();
    }
  }

  private releaseSoon(): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      if (this.isFrozen()) return;
      while (this.faults.outage !== 'hang' && (this.heldBack[0]?.dueMs ?? Infinity) <= Date.now()) {
        this.heldBack.shift()?.action();
      }
      if (this.heldBack.length > 0) this.releaseSoon();
    }, RECHECK_MS).unref();
  }
}
