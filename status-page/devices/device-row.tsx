import type { VNode } from 'preact';
import type { DeviceView } from '../../shared/features/status/views';
import { Ago } from '../components/ago';
import { Badge } from '../components/badge';
import { Row } from '../components/row';
import { DeviceCommands } from './device-commands';
import { DeviceDetails } from './device-details';
import { statusOf } from './device-status';

export function DeviceRow({ view }: { view: DeviceView }): VNode {
  const { application, device, lastSeenAtMs } = view;
  const { tone, label } = statusOf(view);
  return (
    <Row
      name={device}
      aside={application}
      when={lastSeenAtMs === undefined ? 'not seen yet' : <Ago atMs={lastSeenAtMs} />}
      status={<Badge tone={tone}>{label}</Badge>}
      whileOpen={<DeviceCommands application={application} device={device} />}
    >
      <DeviceDetails view={view} />
    </Row>
  );
}
