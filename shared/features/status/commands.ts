import { mapAtOnce } from '../../helpers/concurrency';
import { type Command, isAccepted, isOpen } from '../commands/command';
import type { LedgerParts } from '../commands/ledger';
import type { DeviceRef } from '../devices/record';
import type { CommandRef } from './activity/latest';
import type { StoredActivity } from './activity/older-formats';
import { ReadCache } from './read-cache';
import type { CommandList, CommandView } from './views';

const MAX_READ_OF_DEVICE = 5000;
const READS_AT_ONCE = 8;
const QUEUES_READ = 3;
const COMMANDS_SHOWN = 20;

/** Names each member, so that lock tokens stay out. */
export function commandViewOf(command: Command): CommandView {
  const { id, application, device, origin, name, messageId, downlink, encoded } = command;
  const { state, reason, transmissions, enqueuedAtMs, endedAtMs, timeline } = command;
  const base64 = downlink?.payload.kind === 'bytes' ? downlink.payload.base64 : encoded;
  const hex = base64 && Buffer.from(base64, 'base64').toString('hex').toUpperCase();
  const asked = { id, application, device, origin, name, messageId, downlink, hex };
  return { ...asked, state, reason, transmissions, enqueuedAtMs, endedAtMs, timeline };
}

/** The newest commands. One row says which they are, so the ledger is read by key alone. */
export class CommandLists {
  private readonly refs: ReadCache<CommandRef[]>;

  constructor(private readonly parts: LedgerParts & { stored: StoredActivity }) {
    this.refs = new ReadCache(parts.clock);
  }

  async ofDevice(ref: DeviceRef, limit = COMMANDS_SHOWN): Promise<CommandList> {
    const rows = await this.parts.ledger.ofDevice(ref, MAX_READ_OF_DEVICE);
    const commands = rows.map(({ value }) => value).sort((a, b) => b.enqueuedAtMs - a.enqueuedAtMs);
    return { commands: commands.slice(0, limit).map(commandViewOf), more: commands.length > limit };
  }

  async ofAll(application?: string, limit = COMMANDS_SHOWN): Promise<CommandList> {
    const { commands, more } = await this.newest(application, limit);
    return { commands: commands.map(commandViewOf), more };
  }

  /** The newest commands. Where one waits untried, the device's other open commands are added, since the first says why. */
  async withFirstInLine(application: string): Promise<Command[]> {
    const { commands } = await this.newest(application);
    const waiting = commands.filter((each) => isOpen(each) && !isAccepted(each) && each.refusals === 0);
    const devices = [...new Set(waiting.map(({ device }) => device))].slice(0, QUEUES_READ);
    const queues = await Promise.all(
      devices.map((device) => this.parts.ledger.open({ application, device })),
    );
    const byId = new Map(
      [...commands, ...queues.flat().map(({ value }) => value)].map((each) => [each.id, each]),
    );
    return [...byId.values()].sort((a, b) => b.enqueuedAtMs - a.enqueuedAtMs);
  }

  private async newest(
    application?: string,
    limit = COMMANDS_SHOWN,
  ): Promise<{ commands: Command[]; more: boolean }> {
    const { ledger, stored } = this.parts;
    const refs = (await this.refs.get('', () => stored.commands())).filter(
      (ref) => ref.application === (application ?? ref.application),
    );
    const rows = await mapAtOnce(refs.slice(0, limit), READS_AT_ONCE, (ref) =>
      ledger.get(ref, ref.commandId),
    );
    // The oldest go first when their retention ends.
    const more = refs.length > limit && rows.at(-1) !== undefined;
    return { commands: rows.flatMap((row) => row?.value ?? []), more };
  }
}
