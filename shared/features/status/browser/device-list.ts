import type { DevicePage, DeviceState, DeviceView, Level } from '../views';
import type { Child, Tag } from './dom';
import type { Kit } from './kit';

export type DeviceList = (page: DevicePage) => Child;

/** `commandsAt` draws the answer to a query for commands, which is sent while the device is open. */
export function createDeviceList(kit: Kit, commandsAt: (query: string) => Child): DeviceList {
  const { h, badge, button, ago, number, sentence, facts, json } = kit;
  const states: Record<DeviceState['state'], [Level | 'busy', string]> = {
    served: ['ok', 'Served'],
    pending: ['busy', 'Not provisioned'],
    off: ['idle', 'Switched off'],
    removed: ['idle', 'Removed'],
    blocked: ['error', 'Blocked'],
    collision: ['error', 'Id collision'],
    failing: ['error', 'Failing'],
  };
  const results = {
    delivered: 'Delivered',
    queued: 'Queued for retry',
    skipped: 'Skipped',
    deadLettered: 'Dead letter',
    lost: 'Lost',
  };

  function stateOf({ state, warnings, lastUplink }: DeviceView): [Level | 'busy', string] {
    const result = lastUplink?.result ?? 'delivered';
    if (state !== 'served') return states[state];
    if (result !== 'delivered' && result !== 'skipped') return ['warning', results[result]];
    return warnings.length > 0 ? ['warning', 'Check attributes'] : states.served;
  }

  function row(view: DeviceView): Tag {
    const { application, device, why, fix, lastUplink: last, lastTelemetry: sent } = view;
    const [level, label] = stateOf(view);
    const query = new URLSearchParams({ view: 'commands', application, device }).toString();
    const seen = view.lastSeenAtMs === undefined ? 'not seen yet' : ago(view.lastSeenAtMs);
    return h(
      'details',
      { 'data-key': `${application}/${device}`, 'data-query': query },
      h(
        'summary',
        {},
        h('span.name', {}, h('strong', {}, device), h('span.muted', {}, ` ${application}`)),
        h('span.muted.when', {}, seen),
        badge(level, label),
      ),
      h(
        'div.detail',
        {},
        why && h(`p.note.${level}`, {}, sentence(why), fix && h('strong', {}, ` ${sentence(fix)}`)),
        view.warnings.map((warning) =>
          h('p.note.warning', {}, sentence(warning), h('strong', {}, ' Correct it in The Things Stack.')),
        ),
        facts({
          Hub: view.hub,
          'Azure id': view.azureId,
          Model: view.modelId,
          DevEUI: view.devEui,
          'Last uplink': last && [
            `${results[last.result]}, `,
            ago(last.atMs),
            last.reason && last.reason.message !== why && `: ${last.reason.message}`,
          ],
          'Message id': sent?.messageId,
        }),
        sent && [h('h3', {}, 'Last telemetry, as sent ', ago(sent.atMs)), json(sent.text, sent.cut)],
        commandsAt(query),
      ),
    );
  }

  return ({ devices, total, page, pages, unavailable }) => [
    unavailable && h('p.note.warning', {}, `Some of this could not be read. ${unavailable.message}`),
    h('div', {}, devices.map(row)),
    h(
      'footer',
      {},
      h(
        'span.muted',
        { role: 'status' },
        total === 0 ? 'No device found.' : `${number(total)} ${total === 1 ? 'device' : 'devices'}`,
        pages > 1 && `, page ${page} of ${pages}`,
      ),
      pages > 1 && [
        button('Previous', 'page', page > 1 ? String(page - 1) : undefined),
        button('Next', 'page', page < pages ? String(page + 1) : undefined),
      ],
    ),
  ];
}
