import { app } from '@azure/functions';
import { connector } from './instance';

app.http('status', {
  methods: ['GET', 'POST'],
  authLevel: 'function',
  handler: (request, context) =>
    connector.logs.during(context, async (log) => (await connector.status()).handle(request, log)),
});
