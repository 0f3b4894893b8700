import { type Clock, DAY_MS, HOUR_MS, MINUTE_MS } from '../../helpers/time';
import type { Ledger, Row } from '../commands/ledger';
import { deviceKey, type DeviceRef } from '../devices/record';
import { Recent } from './recent';
import type { CommandList, CommandView } from './views';

const MAX_READ = 1000;
const MAX_SHOWN = 20;
/** The ledger is not in order of time, so a span that holds too many to read gives way to a shorter one. */
const SPANS_MS = [7 * DAY_MS, 6 * HOUR_MS, 10 * MINUTE_MS];

/** Names each member, so that lock tokens stay out. */
function viewOf({ value }: Row): CommandView {
  const { id, application, device, origin, name, messageId, downlink } = value;
  const { state, reason, transmissions, enqueuedAtMs, endedAtMs, timeline } = value;
  const asked = { id, application, device, origin, name, messageId, downlink };
  return { ...asked, state, reason, transmissions, enqueuedAtMs, endedAtMs, timeline };
}

function newestOf(rows: Row[]): CommandList {
  const commands = rows.map(viewOf).sort((a, b) => b.enqueuedAtMs - a.enqueuedAtMs);
  return { commands: commands.slice(0, MAX_SHOWN), more: commands.length > MAX_SHOWN };
}

/** The newest commands, as the page shows them. */
export class CommandLists {
  private readonly lists: Recent<CommandList>;

  constructor(private readonly parts: { ledger: Ledger; clock: Clock }) {
    this.lists = new Recent(parts.clock);
  }

  ofDevice(ref: DeviceRef): Promise<CommandList> {
    return this.lists.get(deviceKey(ref), async () =>
      newestOf(await this.parts.ledger.ofDevice(ref, MAX_READ)),
    );
  }

  ofAll(): Promise<CommandList> {
    const { ledger, clock } = this.parts;
    return this.lists.get('', async () => {
      const rows = new Map<string, Row>();
      for (const spanMs of SPANS_MS) {
        const found = await ledger.since(clock.now() - spanMs, MAX_READ);
        for (const row of found) rows.set(row.value.id, row);
        if (found.length < MAX_READ) break;
      }
      return newestOf([...rows.values()]);
    });
  }
}
