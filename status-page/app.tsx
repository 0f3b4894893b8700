import type { VNode } from 'preact';
import type { Overview } from '../shared/features/status/views';
import { CommandsPanel } from './commands/commands-panel';
import { ServerAheadMs } from './components/ago';
import { Loaded } from './components/loaded';
import { DeadLettersPanel } from './dead-letters/dead-letters-panel';
import { DevicesPanel } from './devices/devices-panel';
import { Header } from './overview/header';
import { ListenersPanel } from './overview/listeners-panel';
import { Summary } from './overview/summary';
import { useView } from './use-view';

export function App(): VNode {
  const overview = useView<Overview>({ view: 'overview' });
  const { data, receivedAtMs } = overview;
  return (
    <ServerAheadMs.Provider value={data && receivedAtMs ? data.nowMs - receivedAtMs : 0}>
      <Header answer={overview} />
      <main>
        <div class="stack" id="overview">
          <Loaded answer={overview}>{(loaded) => <Summary overview={loaded} />}</Loaded>
        </div>
        <div class="stack">
          <DevicesPanel />
        </div>
        <div class="stack">
          <DeadLettersPanel onReplay={overview.reload} />
          <CommandsPanel />
          <ListenersPanel overview={data} />
        </div>
      </main>
      <p class="empty">This page refreshes itself.</p>
    </ServerAheadMs.Provider>
  );
}
