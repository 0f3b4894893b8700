import { type Command, isOpen } from './command';
import { reportDueAtMs } from './due';
import type { Settled } from './life-cycle';
import type { WorkerParts } from './parts';
import type { Rows } from './rows';
import { settlementOf } from './settlement';

/** Tells senders what has become of their commands: settles the hub's messages, and reports outcomes. */
export class Outcomes {
  constructor(private readonly parts: WorkerParts) {}

  /** Messages go first, since their locks run out. */
  async settleAndReport(rows: Rows, onFailure: (error: unknown) => undefined): Promise<void> {
    const unwritten = new Map<string, Settled>();
    for (const command of rows.all()) {
      const settled = await this.settle(rows, command).catch(onFailure);
      if (settled && this.parts.ledger.reportsHere(command)) unwritten.set(command.id, settled);
      else if (settled) await rows.apply(command, settled).catch(onFailure);
    }
    for (const command of rows.all())
      await this.report(rows, command, unwritten.get(command.id)).catch(onFailure);
  }

  private async settle(rows: Rows, command: Command): Promise<Settled | undefined> {
    const { hubMessage, duplicateOf } = command;
    if (!hubMessage || hubMessage.settled) return undefined;
    const original = duplicateOf === undefined ? undefined : await rows.get(command, duplicateOf);
    const settlement = settlementOf(command, this.parts.clock.now(), original);
    if (!settlement) return undefined;
    const type = await this.parts.settle(command, hubMessage, settlement);
    return type === 'elsewhere' ? undefined : { type, settlement, lockToken: hubMessage.lockToken };
  }

  /** The command as it is to be reported, if that is for this instance to do now. */
  private async claim(rows: Rows, due: Command): Promise<Command | undefined> {
    if (this.parts.ledger.reportsHere(due)) return due;
    if (reportDueAtMs(due) > this.parts.clock.now()) return undefined;
    const { won, command } = await rows.claim(due, { type: 'reporting' });
    return won ? command : undefined;
  }

  private async report(rows: Rows, due: Command, settled: Settled | undefined): Promise<void> {
    const { observer, log } = this.parts;
    const command = await this.claim(rows, due);
    if (!command || isOpen(command)) return;
    const { application, device, id, state, reason, corrections, unreported: earlier } = command;
    if (earlier)
      await this.parts.report({
        ...command,
        ...earlier,
        corrections: earlier.corrections,
        duplicateOf: undefined,
      });
    await this.parts.report(command);
    log.info('command_ended', { application, device, commandId: id, status: state, corrections, ...reason });
    observer.commandEnded(command);
    await rows.apply(command, { type: 'reported', corrections, settled });
  }
}
