import { app, type HttpHandler, type HttpRequest } from '@azure/functions';
import { LEGACY_ROUTES, SECRET_HEADER, type WebhookRequest } from '../shared/adapters/tts/webhook';
import { config, connector } from './instance';

function handlerWith(proofOf: (request: HttpRequest) => WebhookRequest['proof']): HttpHandler {
  return (request, context) =>
    connector.logs.during(context, async (log) => {
      const body = Buffer.from(await request.arrayBuffer());
      const answer = await connector.webhook.handle({ body, proof: proofOf(request) }, log);
      // TTS discards the body of a success, and a response body is dear in the Functions library.
      const unread = answer.status < 300 && request.headers.get('user-agent')?.startsWith('TheThingsStack/');
      return unread ? { status: answer.status } : { status: answer.status, jsonBody: answer.body };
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
