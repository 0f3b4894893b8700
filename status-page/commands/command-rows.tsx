import type { VNode } from 'preact';
import type { CommandList } from '../../shared/features/status/views';
import { Rows } from '../components/rows';
import { CommandRow } from './command-row';

export function CommandRows({ list: { commands, more } }: { list: CommandList }): VNode {
  return (
    <>
      <Rows>
        {commands.map((command) => (
          <CommandRow key={command.id} command={command} />
        ))}
      </Rows>
      {commands.length === 0 && <p class="empty">No recent commands.</p>}
      {more && <p class="empty">These are the newest {commands.length}.</p>}
    </>
  );
}
