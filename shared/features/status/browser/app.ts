import type { Makers } from '../page';
import type { CommandList, DeadLetterDetail, DeadLetterPage, DevicePage, Overview } from '../views';
import type { Browser, Child, DomEvent, Loaded, Tag } from './dom';

/** Fetches, draws, and answers the user. */
export function runPage({ document, location, history, sessionStorage }: Browser, makers: Makers): void {
  const REFRESH_MS = 5000;
  const TIMEOUT_MS = 30_000;
  const TYPING_MS = 150;
  const OVERVIEW = 'view=overview';

  // The key leaves the address for this tab's storage. The new address needs no key, so a reload works.
  const key = new URLSearchParams(location.search).get('code') ?? sessionStorage.getItem('key') ?? '';
  const api = location.pathname.replace(/(\/page)?\/?$/, '');
  sessionStorage.setItem('key', key);
  history.replaceState(null, '', `${api}/page`);

  /** By panel, or by query for an open detail. */
  const answers = new Map<string, Loaded<unknown>>();
  const newestRequest = new Map<string, symbol>();
  const choice = { search: '', unserved: 'false', page: '1', from: '' };
  let serverAheadMs = 0;
  let notice = '';
  let replaying = false;
  let typing: ReturnType<typeof setTimeout> | undefined;

  const answerOf = <T>(name: string): Loaded<T> | undefined => answers.get(name) as Loaded<T> | undefined;
  const kit = makers.createKit(() => Date.now() + serverAheadMs);
  const { h, loaded } = kit;
  const patch = makers.createPatch(document);
  const glance = makers.createGlance(kit);
  const lists = makers.createMessageLists(kit, answerOf<DeadLetterDetail>);
  const deviceList = makers.createDeviceList(kit, (query) =>
    loaded(answerOf<CommandList>(query), (list) =>
      list.commands.length > 0 ? [h('h3', {}, 'Commands'), lists.commands(list)] : undefined,
    ),
  );

  const panel = (id: string, title: string, ...content: Child[]): Tag =>
    h('section.card', { id, 'aria-label': title }, h('h2', { tabindex: -1 }, title), content);

  function draw(): void {
    const overview = answerOf<Overview>('overview');
    const data = overview?.data;
    const search = { id: 'search', type: 'search', maxlength: 150, 'aria-label': 'Search devices' };
    const filters = h(
      'div.filters',
      { id: 'filters' },
      h('input', { ...search, placeholder: 'Search by id, DevEUI, hub or model', autocomplete: 'off' }),
      h('label', {}, h('input', { id: 'unserved', type: 'checkbox' }), 'Not served'),
    );
    const letters = loaded(answerOf<DeadLetterPage>('letters'), (page) =>
      lists.deadLetters(page, !choice.from),
    );
    const page = [
      h(
        'header',
        {},
        h('h1', {}, 'Connector status'),
        overview?.error ? kit.badge('error', 'Out of date') : data && glance.verdict(data),
        h('span.muted', { id: 'updated' }, data && ['Updated ', kit.ago(data.nowMs)]),
      ),
      h(
        'main',
        {},
        h('div.stack', { id: 'glance' }, loaded(overview, glance.summary)),
        h(
          'div.stack',
          {},
          panel('devices', 'Devices', filters, loaded(answerOf<DevicePage>('devices'), deviceList)),
        ),
        h(
          'div.stack',
          {},
          panel('dead-letters', 'Dead letters', h('p', { id: 'notice', role: 'status' }, notice), letters),
          panel('commands', 'Commands', loaded(answerOf<CommandList>('commands'), lists.commands)),
          panel('listeners', 'Listeners', data && glance.listeners(data)),
        ),
      ),
      h('p.empty', {}, 'This page refreshes itself.'),
    ];
    const root = document.querySelector('#page');
    if (root) patch(root, page);
  }

  async function call(method: string, query: string): Promise<Loaded<unknown>> {
    try {
      const response = await fetch(`${api}?${query}`, {
        method,
        headers: { 'x-functions-key': key },
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      if (response.status === 401)
        return { error: 'the key is missing or was refused. Open the link with ?code= and a current key.' };
      const data = (await response.json()) as { message?: string };
      return response.ok ? { data } : { error: data.message ?? `the answer was ${response.status}.` };
    } catch {
      return { error: 'the connector does not answer.' };
    }
  }

  /** A failure keeps the last data on show, and an answer that has been overtaken is dropped. */
  async function load(name: string, query = name): Promise<void> {
    const request = Symbol(name);
    newestRequest.set(name, request);
    const answer = await call('GET', query);
    if (newestRequest.get(name) !== request) return;
    newestRequest.delete(name);
    answers.set(name, { data: answers.get(name)?.data, ...answer });
    if (query === OVERVIEW && answer.data) serverAheadMs = (answer.data as Overview).nowMs - Date.now();
    draw();
  }

  function loadDevices(): Promise<void> {
    const { search, unserved, page } = choice;
    return load('devices', new URLSearchParams({ view: 'devices', search, unserved, page }).toString());
  }

  const loadLetters = (): Promise<void> =>
    load('letters', new URLSearchParams({ view: 'dead-letters', from: choice.from }).toString());

  async function refresh(): Promise<void> {
    const open = [...document.querySelectorAll('#devices [open][data-query]')];
    await Promise.all([
      load('overview', OVERVIEW),
      load('commands', 'view=commands'),
      loadDevices(),
      loadLetters(),
      ...open.map(({ dataset }) => load(dataset.query ?? '')),
    ]);
  }

  async function replay(id: string): Promise<void> {
    if (replaying) return;
    replaying = true;
    const { error } = await call('POST', new URLSearchParams({ replay: id }).toString());
    notice = error
      ? `Not replayed: ${error}`
      : 'Put back in the retry queue. If it fails again, it returns here.';
    // The button is about to go, and the keyboard would start again from the top.
    if (!error) document.querySelector('#dead-letters h2')?.focus({ preventScroll: true });
    await loadLetters();
    replaying = false;
    await load('overview', OVERVIEW);
  }

  function onClick({ target }: DomEvent): void {
    const { action, value } = target.dataset;
    if (value === undefined) return;
    if (action === 'replay') void replay(value);
    if (action !== 'page' && action !== 'from') return;
    choice[action] = value;
    void (action === 'page' ? loadDevices() : loadLetters());
  }

  function onInput(): void {
    choice.search = document.querySelector('#search')?.value ?? '';
    choice.unserved = String(document.querySelector('#unserved')?.checked);
    choice.page = '1';
    clearTimeout(typing);
    typing = setTimeout(() => void loadDevices(), TYPING_MS);
  }

  function onToggle({ target }: DomEvent): void {
    const { query } = target.dataset;
    if (query === undefined) return;
    if (target.getAttribute('open') === null) answers.delete(query);
    else void load(query);
  }

  function onKey(event: DomEvent): void {
    if (event.key === '/' && event.target.nodeName !== 'INPUT') {
      event.preventDefault();
      document.querySelector('#search')?.focus();
    }
  }

  async function keepFresh(): Promise<void> {
    if (!document.hidden) await refresh();
    setTimeout(() => void keepFresh(), REFRESH_MS);
  }

  document.addEventListener('click', onClick);
  document.addEventListener('input', onInput);
  document.addEventListener('toggle', onToggle, true);
  document.addEventListener('keydown', onKey);
  document.addEventListener('visibilitychange', () => void (document.hidden || refresh()));
  draw();
  void keepFresh();
}
