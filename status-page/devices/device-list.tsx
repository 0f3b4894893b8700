import type { VNode } from 'preact';
import type { DevicePage } from '../../shared/features/status/views';
import { Button } from '../components/button';
import { Note } from '../components/note';
import { Rows } from '../components/rows';
import { number } from '../format';
import { DeviceRow } from './device-row';

export function DeviceList({ list, onPage }: { list: DevicePage; onPage: (page: number) => void }): VNode {
  const { devices, total, page, pages, unavailable } = list;
  return (
    <>
      {unavailable && <Note tone="warning">Some of this could not be read. {unavailable.message}</Note>}
      <Rows>
        {devices.map((view) => (
          <DeviceRow key={`${view.application}/${view.device}`} view={view} />
        ))}
      </Rows>
      <footer>
        <span class="muted" role="status">
          {total === 0 ? 'No device found.' : `${number(total)} ${total === 1 ? 'device' : 'devices'}`}
          {pages > 1 && `, page ${page} of ${pages}`}
        </span>
        {pages > 1 && (
          <>
            <Button disabled={page <= 1} onClick={() => onPage(page - 1)}>
              Previous
            </Button>
            <Button disabled={page >= pages} onClick={() => onPage(page + 1)}>
              Next
            </Button>
          </>
        )}
      </footer>
    </>
  );
}
