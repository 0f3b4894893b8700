import { stackOf } from './protocol';

type Method = (...args: never[]) => unknown;
type Calls<T> = Record<keyof T, Method>;
type Packet =
  { id?: number; method: string; args: never[] } | { id: number; result?: unknown; error?: string };

interface Peer {
  on(event: 'message', listener: (message: unknown) => void): unknown;
  once(event: 'disconnect', listener: () => void): unknown;
  send?(message: Packet, done: (error: Error | null) => void): boolean;
}

/** Calls in both directions between a process and its child. */
export class Channel<Remote extends Calls<Remote>> {
  private readonly waiting = new Map<number, (result: unknown, error?: string) => void>();
  private lastId = 0;

  constructor(
    private readonly peer: Peer,
    private readonly local: object,
  ) {
    peer.on('message', (message) => {
      const packet = message as Packet | string;
      if (typeof packet === 'string') return;
      if ('method' in packet) void this.answer(packet.method, packet.args, packet.id);
      else this.waiting.get(packet.id)?.(packet.result, packet.error);
    });
    peer.once('disconnect', () => {
      for (const settle of this.waiting.values()) settle(undefined, 'The process has ended.');
    });
  }

  call<Name extends keyof Remote & string>(
    method: Name,
    ...args: Parameters<Remote[Name]>
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    const id = ++this.lastId;
    return new Promise((resolve, reject) => {
      const settle = (result: unknown, error?: string): void => {
        this.waiting.delete(id);
        if (error === undefined) resolve(result as Awaited<ReturnType<Remote[Name]>>);
        else reject(new Error(error));
      };
      this.waiting.set(id, settle);
      this.peer.send?.({ id, method, args }, (error) => {
        if (error) settle(undefined, 'The process has ended.');
      });
    });
  }

  /** A call that wants no answer. */
  notify<Name extends keyof Remote & string>(method: Name, ...args: Parameters<Remote[Name]>): void {
    this.peer.send?.({ method, args }, () => undefined);
  }

  private async answer(method: string, args: never[], id: number | undefined): Promise<void> {
    let outcome;
    try {
      outcome = { result: await (this.local as Record<string, Method>)[method]?.(...args) };
    } catch (error) {
      outcome = { error: stackOf(error) };
    }
    if (id !== undefined) this.peer.send?.({ id, ...outcome }, () => undefined);
  }
}
