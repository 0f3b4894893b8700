import type { VNode } from 'preact';
import type { CommandList } from '../../shared/features/status/views';
import { CommandRows } from '../commands/command-rows';
import { Loaded } from '../components/loaded';
import { useView } from '../use-view';

export function DeviceCommands({ application, device }: { application: string; device: string }): VNode {
  const answer = useView<CommandList>({ view: 'commands', application, device });
  return (
    <Loaded answer={answer}>
      {(list) =>
        list.commands.length > 0 && (
          <>
            <h3>Commands</h3>
            <CommandRows list={list} />
          </>
        )
      }
    </Loaded>
  );
}
