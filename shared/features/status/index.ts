import { ConnectorError, reasonOf } from '../../helpers/errors';
import { quote } from '../../helpers/json';
import type { Log } from '../../helpers/log';
import { cancel } from '../commands/cancel';
import { exactJsonOf } from '../commands/exact-json';
import { commandViewOf } from './commands';
import type { Operator } from './operator';
import { CONTENT_SECURITY_POLICY, PAGE } from './page';
import type { StatusParts } from './parts';
import { deviceOf, deviceQueryOf, type Lookup, optional, required, wholeNumber } from './query';
import { sendingOf } from './sender';
import type { Cancelled, DeviceDetail } from './views';

const MAX_BODY_LENGTH = 64 * 1024;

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
  ['bad_command', 400],
  ['forbidden', 403],
  ['not_found', 404],
]);

/** The Functions host has already checked the key. */
export interface StatusRequest {
  method: string;
  query: Lookup;
  headers: Lookup;
  text(): Promise<string>;
}

export interface StatusResponse {
  status: number;
  headers: Record<string, string>;
  body: string;
}

function respond(status: number, type: string, body: string): StatusResponse {
  return { status, headers: { ...HEADERS, 'Content-Type': `${type}; charset=utf-8` }, body };
}

function noSuchLetter(): never {
  throw new ConnectorError('not_found', 'there is no such dead letter; it may have been replayed already');
}

/** The operator's page, and the JSON behind it. */
export class Status {
  constructor(
    private readonly parts: StatusParts,
    private readonly operator: Operator,
  ) {}

  async handle(request: StatusRequest, log: Log): Promise<StatusResponse> {
    const { method, query, headers } = request;
    const wantsPage = headers.get('accept')?.includes('text/html') && query.get('format') !== 'json';
    if (method === 'GET' && wantsPage && !query.get('view')) return this.page();
    try {
      const answer = await (method === 'POST' ? this.act(request, log) : this.view(query));
      return respond(200, 'application/json', JSON.stringify(answer));
    } catch (error) {
      const { code, message } = reasonOf(error);
      const status = STATUSES.get(code) ?? 503;
      if (status === 503) log.warn('status_failed', { code, message });
      return respond(status, 'application/json', JSON.stringify({ error: code, message }));
    }
  }

  /** The page holds no data, so it needs no key. */
  page(): StatusResponse {
    return respond(200, 'text/html', PAGE);
  }

  private async view(query: Lookup): Promise<object> {
    const { fleet, commands, letters, feed } = this.operator;
    const view = optional(query, 'view') ?? 'overview';
    switch (view) {
      case 'overview':
        return this.operator.overview();
      case 'devices':
        return fleet.page(
          deviceQueryOf(query),
          wholeNumber(query, 'page') ?? 1,
          query.get('telemetry') !== 'false',
        );
      case 'device': {
        const detail = await fleet.detail(deviceOf(query));
        return {
          ...detail,
          sending: sendingOf(this.parts.config, detail.application),
        } satisfies DeviceDetail;
      }
      case 'commands':
        return query.get('device')
          ? commands.ofDevice(deviceOf(query))
          : commands.ofAll(optional(query, 'application'));
      case 'feed':
        return feed.read();
      case 'dead-letters':
        return letters.page(optional(query, 'from'));
      case 'dead-letter':
        return (await letters.detail(required(query, 'id'))) ?? noSuchLetter();
      default:
        throw new ConnectorError(
          'bad_request',
          `${quote(view)} is not a view; use overview, devices, device, commands, feed, dead-letters or dead-letter`,
        );
    }
  }

  /** A form or a link cannot set a header. A script that CORS lets through still gives away its site. */
  private act(request: StatusRequest, log: Log): Promise<object> {
    const { query, headers } = request;
    const site = headers.get('sec-fetch-site') ?? 'same-origin';
    if (!headers.get('x-functions-key') || site !== 'same-origin') {
      const message =
        'a POST needs the key in the header x-functions-key, and may not come from another site';
      throw new ConnectorError('forbidden', message);
    }
    if (query.get('send')) return this.send(request, log);
    if (query.get('cancel')) return this.cancel(query, log);
    if (query.get('replay')) return this.dealWithLetters('replay', query, log);
    if (query.get('discard')) return this.dealWithLetters('discard', query, log);
    throw new ConnectorError('bad_request', 'the query needs replay, discard, send or cancel');
  }

  private async send(request: StatusRequest, log: Log): Promise<object> {
    const ref = deviceOf(request.query);
    const text = await request.text();
    if (text.length > MAX_BODY_LENGTH)
      throw new ConnectorError('bad_request', 'the body is larger than 64 KB');
    const { id } = await this.operator.sender.send(
      ref,
      required(request.query, 'send'),
      exactJsonOf(text.trim()),
    );
    log.info('command_sent_from_page', { ...ref, commandId: id });
    return { commandId: id };
  }

  private async cancel(query: Lookup, log: Log): Promise<Cancelled> {
    const ref = deviceOf(query);
    const row = await this.parts.ledger.get(ref, required(query, 'cancel'));
    if (!row) throw new ConnectorError('not_found', 'the device has no such command');
    const { command, ...result } = await cancel(this.parts, row.value, 'on the status page');
    log.info('command_cancelled_from_page', { ...ref, commandId: command.id, status: command.state });
    return { ...result, command: commandViewOf(command) };
  }

  private async dealWithLetters(verb: 'replay' | 'discard', query: Lookup, log: Log): Promise<object> {
    const { letters } = this.operator;
    const id = required(query, verb);
    const done = verb === 'replay' ? 'replayed' : 'discarded';
    if (id === 'all') {
      const result = await letters.dealWithAll(verb, wholeNumber(query, 'until') ?? this.parts.clock.now());
      log.info(`dead_letter_${done}`, { count: result.count });
      return result;
    }
    if (!(await letters.dealWith(verb, id))) noSuchLetter();
    log.info(`dead_letter_${done}`, { deadLetterId: id });
    return { [done]: id };
  }
}
