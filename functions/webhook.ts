import { app, type HttpHandler, type HttpRequest, HttpResponse } from '@azure/functions';
import { LEGACY_ROUTES, SECRET_HEADER, type WebhookRequest } from '../shared/adapters/tts/webhook';
import { config, connector } from './instance';

/** TTS discards the body of a success, and making a response is dear in the Functions library. */
const DELIVERED = new HttpResponse({ status: 200 });

/** Stops at the stated length. `arrayBuffer()` would wait for the stream's end, which costs a tenth of an uplink's time. */
async function bodyOf({ body, headers }: HttpRequest): Promise<Buffer> {
  const reader = body?.getReader() as ReadableStreamDefaultReader<Uint8Array> | undefined;
  const chunks: Uint8Array[] = [];
  for (let left = Number(headers.get('content-length')) || Infinity; reader && left > 0;) {
    const { value } = await reader.read();
    if (!value) break;
    chunks.push(value);
    left -= value.length;
  }
  return Buffer.concat(chunks);
}

function handlerWith(proofOf: (request: HttpRequest) => WebhookRequest['proof']): HttpHandler {
  return (request, context) =>
    connector.logs.during(context, async (log) => {
      const body = await bodyOf(request);
      const answer = await connector.webhook.handle({ body, proof: proofOf(request) }, log);
      const isUnread =
        answer.status < 300 && request.headers.get('user-agent')?.startsWith('TheThingsStack/');
      if (!isUnread) return { status: answer.status, jsonBody: answer.body };
      return answer.status === 200 ? DELIVERED : { status: answer.status };
    });
}

app.http('webhook', {
  route: 'tts',
  methods: ['POST'],
  authLevel: 'anonymous',
  handler: handlerWith(({ headers }) => ({ secret: headers.get(SECRET_HEADER) })),
});

for (const name of config.legacyRoutes ? LEGACY_ROUTES : []) {
  app.http(name, { methods: ['POST'], authLevel: 'function', handler: handlerWith(() => 'functionKey') });
}
