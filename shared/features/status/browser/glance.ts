import type { ApplicationView, Level, ListenerView, Overview, Uplinks } from '../views';
import type { Child, Tag } from './dom';
import type { Kit } from './kit';

export interface Glance {
  verdict: (overview: Overview) => Tag;
  summary: (overview: Overview) => Child;
  listeners: (overview: Overview) => Child;
}

/** The top of the page: the figures, and each application's health. */
export function createGlance({ h, badge, ago, number, sentence }: Kit): Glance {
  const verdicts = { ok: 'Healthy', idle: 'Quiet', warning: 'Needs attention', error: 'Not working' };

  function chart({ hours, total }: Uplinks): Tag {
    const stacks = hours.map((hour) => {
      const parts = { ok: hour.delivered, idle: hour.skipped, error: hour.deadLettered + hour.lost };
      return { hour, parts, height: parts.ok + parts.idle + parts.error };
    });
    const peak = Math.max(1, ...stacks.map(({ height }) => height));
    const bars = stacks.map(({ hour, parts }, index) => {
      const time = new Date(hour.hourMs).toLocaleTimeString([], { hour: '2-digit', minute: '2-digit' });
      const column = { x: index * 10 + 1, width: 8 };
      let y = 60;
      return h(
        'g',
        {},
        h('title', {}, `${time}: ${parts.ok} delivered, ${parts.idle} skipped, ${parts.error} failed`),
        h('rect.track', { ...column, y: 0, height: 60 }),
        Object.entries(parts).map(([level, count]) => {
          const height = count && Math.max(1, (count / peak) * 58);
          return h(`rect.${level}`, { ...column, y: (y -= height), height });
        }),
      );
    });
    const key = (level: Level, count: number, label: string): Tag =>
      h(`span.key.${level}`, {}, `${number(count)} ${label}`);
    const label = `Uplinks in each of the last 24 hours, at most ${peak}`;
    return h(
      'figure',
      {},
      h(
        'svg',
        { viewBox: '0 0 240 60', preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
        bars,
      ),
      h(
        'figcaption',
        {},
        h('span', {}, 'Last 24 hours'),
        key('ok', total.delivered, 'delivered'),
        key('idle', total.skipped, 'skipped'),
        key('error', total.deadLettered + total.lost, 'failed'),
      ),
    );
  }

  function application({ id, route, health, uplinks, devices, sync }: ApplicationView): Tag {
    const synced = sync && `: ${number(sync.listed)} listed, ${sync.failed} failed, ${sync.pending} pending`;
    return h(
      'article.card.application',
      { 'data-key': id },
      h(
        'div',
        {},
        h('h2', {}, id, badge(health.level, verdicts[health.level])),
        h(
          'ul.findings',
          {},
          health.findings.map((finding) => h('li', {}, finding)),
        ),
        h('p.muted', {}, route, devices && ` · ${number(devices.served)} of ${number(devices.total)} served`),
        sync && h('p.muted', {}, 'Last sync ', ago(sync.endedAtMs), synced),
      ),
      uplinks && chart(uplinks),
    );
  }

  function tiles({ applications, backlog, deadLetters }: Overview): Tag {
    const total = (of: (each: ApplicationView) => number | undefined): number | undefined => {
      const counts = applications.flatMap((each) => of(each) ?? []);
      return counts.length > 0 ? counts.reduce((sum, count) => sum + count) : undefined;
    };
    const tile = (label: string, value: number | undefined, alarm?: Level, more?: boolean): Tag =>
      h(
        `div.card.tile${value && alarm ? `.${alarm}` : ''}`,
        {},
        h('dt', {}, label),
        h('dd', {}, value === undefined ? '–' : number(value), more && '+'),
      );
    const delivered = total(({ uplinks }) => uplinks?.total.delivered);
    const served = total(({ devices }) => devices?.served);
    return h(
      'dl.tiles',
      {},
      tile('Delivered in 24 h', delivered),
      tile('Devices served', served),
      tile('Waiting to retry', backlog, 'warning'),
      tile('Dead letters', deadLetters?.count, 'error', deadLetters?.more),
    );
  }

  function listener({ listener: index, alive, atMs, duties }: ListenerView): Tag {
    const line = (name: Child, state: Tag): Tag => h('p.line', {}, h('span', {}, name), state);
    return h(
      'div.listener',
      {},
      line(
        [h('strong', {}, `Listener ${index}`), h('span.muted', {}, ' · last heard ', ago(atMs))],
        alive ? badge('ok', 'Running') : badge('error', 'Silent'),
      ),
      !alive &&
        h('p.note.error', {}, `Check that the function listen-${index} is enabled, and read its log.`),
      duties.map(({ name, application: id, up, total, problem }) => [
        line(
          [name === 'amqp' ? 'Device links (AMQP)' : name, id && ` · ${id}`],
          badge(up < total ? 'warning' : 'ok', `${number(up)} of ${number(total)} up`),
        ),
        problem && h('p.note.warning', {}, sentence(problem.message)),
      ]),
    );
  }

  return {
    verdict: ({ level }) => badge(level, verdicts[level]),
    summary: (overview) => {
      const { problems, unavailable, applications } = overview;
      const sources = unavailable.map(({ source }) => source).join(', ');
      return [
        problems.map(({ path, message }) => h('p.note.error', {}, `Configuration: ${path} ${message}`)),
        unavailable[0] && h('p.note.warning', {}, `Could not read ${sources}. ${unavailable[0].message}`),
        tiles(overview),
        applications.map(application),
      ];
    },
    listeners: ({ listeners }) => {
      if (listeners?.length) return listeners.map(listener);
      return h('p.empty', {}, listeners ? 'This configuration needs no listener.' : 'Could not be read.');
    },
  };
}
