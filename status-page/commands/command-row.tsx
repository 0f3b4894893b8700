import type { VNode } from 'preact';
import type { CommandView } from '../../shared/features/status/views';
import { Ago } from '../components/ago';
import { Facts } from '../components/facts';
import { Json } from '../components/json';
import { Note } from '../components/note';
import { Row } from '../components/row';
import { sentence } from '../format';
import { Outcome } from './outcome';
import { Timeline } from './timeline';

const ORIGINS = { c2d: 'Cloud-to-device message', method: 'Direct method', twin: 'Twin', broker: 'Broker' };

export function CommandRow({ command }: { command: CommandView }): VNode {
  const { id, application, device, origin, name, messageId, downlink, reason, timeline } = command;
  const payload = downlink?.payload;
  return (
    <Row
      name={device}
      aside={name ?? messageId ?? ''}
      when={<Ago atMs={command.enqueuedAtMs} />}
      status={<Outcome command={command} />}
    >
      {reason && <Note tone="warning">{sentence(reason.message)}</Note>}
      <Timeline steps={timeline} />
      <Facts
        facts={{
          Application: application,
          From: ORIGINS[origin],
          Downlink: downlink && `Port ${downlink.port}, ${downlink.confirmed ? 'confirmed' : 'unconfirmed'}`,
          Base64: payload?.kind === 'bytes' && payload.base64,
          'Message id': messageId,
          'Command id': id,
        }}
      />
      {payload?.kind === 'decoded' && <Json text={JSON.stringify(payload.value)} />}
    </Row>
  );
}
