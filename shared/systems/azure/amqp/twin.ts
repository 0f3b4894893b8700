import type { Message } from 'rhea';
import { memberOf } from '../../../helpers/errors';
import { isObject, type JsonObject, objectOr, tryParseJson } from '../../../helpers/json';
import { fromStatus } from './failures';
import type { LinkHandlers, TwinDocument } from './links';
import { Requests } from './requests';
import type { AmqpSession } from './session';
import { callHandler, type LinkSettings } from './settings';
import { bodyOf, dataSection } from './wire';

const versionOf = ({ $version }: JsonObject): number => (typeof $version === 'number' ? $version : NaN);

/** One device's twin. */
export class Twin {
  private readonly requests: Requests;
  /** What arrived before `listen` was called. The hub keeps no patches, so the subscription has to precede the read. */
  private early: { document?: TwinDocument; patches: JsonObject[] } | undefined = { patches: [] };
  private version = NaN;

  constructor(
    session: AmqpSession,
    private readonly handlers: NonNullable<LinkHandlers['twin']>,
    private readonly settings: LinkSettings,
  ) {
    this.requests = new Requests(session);
  }

  async attach(address: string, properties: Record<string, string>): Promise<void> {
    await this.requests.attach(address, { properties, snd_settle_mode: 1, rcv_settle_mode: 0 }, (notice) => {
      const patch = tryParseJson(bodyOf(notice).toString());
      if (isObject(patch)) this.onPatch(patch);
    });
    await this.ask({ operation: 'PUT', resource: '/notifications/twin/properties/desired' });
    const { desired, reported } = objectOr(tryParseJson(await this.ask({ operation: 'GET' })));
    if (this.early) this.early.document = { desired: objectOr(desired), reported: objectOr(reported) };
  }

  listen(): void {
    const { document, patches = [] } = this.early ?? {};
    if (!document) return;
    this.early = undefined;
    this.version = versionOf(document.desired);
    void callHandler(this.settings, () => this.handlers.onTwin(document));
    for (const patch of patches) this.onPatch(patch);
  }

  async report(patch: JsonObject): Promise<void> {
    await this.ask({ operation: 'PATCH', resource: '/properties/reported' }, JSON.stringify(patch));
  }

  private onPatch(patch: JsonObject): void {
    if (this.early) this.early.patches.push(patch);
    else if (!(versionOf(patch) <= this.version)) {
      void callHandler(this.settings, () => this.handlers.onDesired(patch));
    }
  }

  /** The hub wants a body even in a request that has no content. */
  private async ask(annotations: Message['message_annotations'], body = ' '): Promise<string> {
    const reply = await this.requests.ask('The hub, asked about a twin,', (id) => ({
      message_annotations: annotations,
      correlation_id: id,
      body: dataSection(body),
    }));
    const status = Number(memberOf(reply.message_annotations, 'status') ?? 200);
    const text = bodyOf(reply).toString();
    if (status >= 300) throw fromStatus(status, text);
    return text;
  }
}
