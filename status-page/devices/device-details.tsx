import type { VNode } from 'preact';
import type { DeviceView } from '../../shared/features/status/views';
import { Ago } from '../components/ago';
import { Facts } from '../components/facts';
import { Json } from '../components/json';
import { Note } from '../components/note';
import { sentence } from '../format';
import { statusOf, UPLINK_RESULTS } from './device-status';

export function DeviceDetails({ view }: { view: DeviceView }): VNode {
  const { why, fix, warnings, lastUplink: last, lastTelemetry: sent } = view;
  const lastUplink = last && (
    <>
      {UPLINK_RESULTS[last.result]}, <Ago atMs={last.atMs} />
      {last.reason && last.reason.message !== why && `: ${last.reason.message}`}
    </>
  );
  return (
    <>
      {why && (
        <Note tone={statusOf(view).tone}>
          {sentence(why)}
          {fix && <strong> {sentence(fix)}</strong>}
        </Note>
      )}
      {warnings.map((warning) => (
        <Note tone="warning">
          {sentence(warning)}
          <strong> Correct it in The Things Stack.</strong>
        </Note>
      ))}
      <Facts
        facts={{
          Hub: view.hub,
          'Azure id': view.azureId,
          Model: view.modelId,
          DevEUI: view.devEui,
          'Last uplink': lastUplink,
          'Message id': sent?.messageId,
        }}
      />
      {sent && (
        <>
          <h3>
            Last telemetry, as sent <Ago atMs={sent.atMs} />
          </h3>
          <Json text={sent.text} cut={sent.cut} />
        </>
      )}
    </>
  );
}
