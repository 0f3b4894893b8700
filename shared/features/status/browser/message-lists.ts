import type { CommandList, CommandView, DeadLetterDetail, DeadLetterPage, DeadLetterView } from '../views';
import type { Child, Loaded, Tag } from './dom';
import type { Kit } from './kit';

export interface MessageLists {
  commands: (list: CommandList) => Child;
  deadLetters: (page: DeadLetterPage, isFirstPage: boolean) => Child;
}

/** Commands and dead letters. `letterAt` gives the answer to a query that is sent while a letter is open. */
export function createMessageLists(
  { h, badge, button, ago, sentence, facts, json, loaded }: Kit,
  letterAt: (query: string) => Loaded<DeadLetterDetail> | undefined,
): MessageLists {
  const origins = { c2d: 'Cloud-to-device message', method: 'Direct method', twin: 'Twin', broker: 'Broker' };

  function outcomeOf({ state, endedAtMs }: CommandView): Tag {
    if (endedAtMs === undefined) return badge('busy', `In flight: ${state}`);
    const failed = state === 'failed' || state === 'expired' || state === 'withdrawn';
    return badge(failed ? 'error' : 'ok', state.charAt(0).toUpperCase() + state.slice(1));
  }

  function command(view: CommandView): Tag {
    const { id, device, name, messageId, downlink, reason, timeline } = view;
    const payload = downlink?.payload;
    return h(
      'details',
      { 'data-key': id },
      h(
        'summary',
        {},
        h('span.name', {}, h('strong', {}, device), h('span.muted', {}, ` ${name ?? messageId ?? ''}`)),
        h('span.muted.when', {}, ago(view.enqueuedAtMs)),
        outcomeOf(view),
      ),
      h(
        'div.detail',
        {},
        reason && h('p.note.warning', {}, sentence(reason.message)),
        h(
          'ol.timeline',
          {},
          timeline.map(({ atMs, what, detail }) =>
            h(
              'li',
              {},
              h('strong', {}, what),
              h('span.muted', {}, ` ${new Date(atMs).toLocaleString()}`),
              detail && h('div', {}, detail),
            ),
          ),
        ),
        facts({
          Application: view.application,
          From: origins[view.origin],
          Downlink: downlink && `Port ${downlink.port}, ${downlink.confirmed ? 'confirmed' : 'unconfirmed'}`,
          Base64: payload?.kind === 'bytes' && payload.base64,
          'Message id': messageId,
          'Command id': id,
        }),
        payload?.kind === 'decoded' && json(JSON.stringify(payload.value)),
      ),
    );
  }

  function deadLetter({ id, application, device, reason, attempts, ...times }: DeadLetterView): Tag {
    const query = new URLSearchParams({ view: 'dead-letter', id }).toString();
    return h(
      'details',
      { 'data-key': id, 'data-query': query },
      h(
        'summary',
        {},
        h('span.name', {}, h('strong', {}, device || 'Unreadable'), h('span.muted', {}, ` ${application}`)),
        h('span.muted.when', {}, ago(times.deadAtMs)),
        h('span.reason', {}, sentence(reason.message)),
      ),
      h(
        'div.detail',
        {},
        h('p.line', {}, h('span.muted', {}, 'Mend the cause first.'), button('Replay', 'replay', id)),
        facts({ Code: reason.code, Arrived: ago(times.arrivedAtMs), Tries: String(attempts), Id: id }),
        loaded(letterAt(query), ({ text, cut }) => json(text, cut)),
      ),
    );
  }

  return {
    commands: ({ commands, more }) => [
      h('div', {}, commands.map(command)),
      commands.length === 0 && h('p.empty', {}, 'No recent commands.'),
      more && h('p.empty', {}, `These are the newest ${commands.length}.`),
    ],
    deadLetters: ({ deadLetters, next }, isFirstPage) => [
      h('div', {}, deadLetters.map(deadLetter)),
      deadLetters.length === 0 && h('p.empty', {}, isFirstPage ? 'No dead letters.' : 'No older ones.'),
      (next !== undefined || !isFirstPage) &&
        h(
          'footer',
          {},
          button('Newest', 'from', isFirstPage ? undefined : ''),
          button('Older', 'from', next),
        ),
    ],
  };
}
