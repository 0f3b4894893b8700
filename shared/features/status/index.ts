import { ConnectorError, reasonOf } from '../../helpers/errors';
import { quote } from '../../helpers/json';
import type { Log } from '../../helpers/log';
import type { Ledger } from '../commands/ledger';
import type { DeviceStore } from '../devices/store';
import type { DeadLetters } from '../retry/dead-letters';
import { ActivityStore } from './activity-store';
import { CommandLists } from './commands';
import { Devices } from './devices';
import { Letters } from './letters';
import { type OverviewParts, Overviews } from './overview';
import { CONTENT_SECURITY_POLICY, PAGE } from './page';

const MAX_PARAMETER_LENGTH = 150;

const HEADERS = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy': CONTENT_SECURITY_POLICY,
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
};

const STATUSES = new Map([
  ['bad_request', 400],
  ['forbidden', 403],
  ['not_found', 404],
]);

interface Lookup {
  get(name: string): string | null;
}

/** The Functions host has already checked the key. */
export interface StatusRequest {
  method: string;
  query: Lookup;
  headers: Lookup;
}

export interface StatusResponse {
  status: number;
  headers: Record<string, string>;
  body: string;
}

interface Parts extends OverviewParts {
  store: DeviceStore;
  ledger: Ledger;
  deadLetters: DeadLetters;
}

function respond(status: number, type: string, body: string): StatusResponse {
  return { status, headers: { ...HEADERS, 'Content-Type': `${type}; charset=utf-8` }, body };
}

function optional(query: Lookup, name: string): string | undefined {
  const value = query.get(name) || undefined;
  if (value === undefined || value.length <= MAX_PARAMETER_LENGTH) return value;
  throw new ConnectorError('bad_request', `${name} is longer than ${MAX_PARAMETER_LENGTH} characters`);
}

function required(query: Lookup, name: string): string {
  const value = optional(query, name);
  if (value === undefined) throw new ConnectorError('bad_request', `the query needs ${name}`);
  return value;
}

function pageOf(query: Lookup): number {
  const text = optional(query, 'page') ?? '1';
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new ConnectorError('bad_request', 'page must be a whole number from 1 on');
}

function noSuchLetter(): never {
  throw new ConnectorError('not_found', 'there is no such dead letter; it may have been replayed already');
}

/** The operator's page, its JSON, and replay. */
export class Status {
  private readonly devices: Devices;
  private readonly commands: CommandLists;
  private readonly letters: Letters;
  private readonly overviews: Overviews;

  constructor(parts: Parts) {
    const activity = new ActivityStore(parts.account);
    this.devices = new Devices(parts, activity);
    this.commands = new CommandLists(parts);
    this.letters = new Letters(parts);
    this.overviews = new Overviews(parts, { activity, devices: this.devices, letters: this.letters });
  }

  async handle(request: StatusRequest, log: Log): Promise<StatusResponse> {
    const { method, query, headers } = request;
    const wantsPage = headers.get('accept')?.includes('text/html') && query.get('format') !== 'json';
    if (method === 'GET' && wantsPage && !query.get('view')) return this.page();
    try {
      const answer = await (method === 'POST' ? this.replay(request, log) : this.view(query));
      return respond(200, 'application/json', JSON.stringify(answer));
    } catch (error) {
      const { code, message } = reasonOf(error);
      const status = STATUSES.get(code) ?? 503;
      if (status === 503) log.warn('status_failed', { code, message });
      return respond(status, 'application/json', JSON.stringify({ error: code, message }));
    }
  }

  /** It holds no data, so it needs no key. */
  page(): StatusResponse {
    return respond(200, 'text/html', PAGE);
  }

  private async view(query: Lookup): Promise<object> {
    const view = optional(query, 'view') ?? 'overview';
    switch (view) {
      case 'overview':
        return this.overviews.read();
      case 'devices':
        return this.devices.page({
          search: optional(query, 'search') ?? '',
          onlyUnserved: query.get('unserved') === 'true',
          page: pageOf(query),
        });
      case 'commands': {
        const device = optional(query, 'device');
        if (device === undefined) return this.commands.ofAll();
        return this.commands.ofDevice({ application: required(query, 'application'), device });
      }
      case 'dead-letters':
        return this.letters.page(optional(query, 'from'));
      case 'dead-letter':
        return (await this.letters.detail(required(query, 'id'))) ?? noSuchLetter();
      default:
        throw new ConnectorError(
          'bad_request',
          `${quote(view)} is not a view; use overview, devices, commands, dead-letters or dead-letter`,
        );
    }
  }

  /** A form or a link cannot set a header. A script that CORS lets through still gives away its site. */
  private async replay({ query, headers }: StatusRequest, log: Log): Promise<object> {
    const site = headers.get('sec-fetch-site') ?? 'same-origin';
    if (!headers.get('x-functions-key') || site !== 'same-origin') {
      const message =
        'a replay needs the key in the header x-functions-key, and may not come from another site';
      throw new ConnectorError('forbidden', message);
    }
    const id = required(query, 'replay');
    if (!(await this.letters.replay(id))) noSuchLetter();
    log.info('dead_letter_replayed', { deadLetterId: id });
    return { replayed: id };
  }
}
