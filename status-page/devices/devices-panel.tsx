import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { DevicePage } from '../../shared/features/status/views';
import { Loaded } from '../components/loaded';
import { Panel } from '../components/panel';
import { useView } from '../use-view';
import { DeviceFilters, type Filter } from './device-filters';
import { DeviceList } from './device-list';

export function DevicesPanel(): VNode {
  const [{ search, unserved }, setFilter] = useState<Filter>({ search: '', unserved: false });
  const [page, setPage] = useState(1);
  const answer = useView<DevicePage>({
    view: 'devices',
    search,
    unserved: String(unserved),
    page: String(page),
  });

  function onFilter(filter: Filter): void {
    setFilter(filter);
    setPage(1);
  }

  return (
    <Panel id="devices" title="Devices">
      <DeviceFilters onChange={onFilter} />
      <Loaded answer={answer}>{(list) => <DeviceList list={list} onPage={setPage} />}</Loaded>
    </Panel>
  );
}
