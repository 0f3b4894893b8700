import { app } from '@azure/functions';
import { config } from './instance';

// Anyone may call this, so it names nothing. The status page and the log have the details.
app.http('health', {
  methods: ['GET'],
  authLevel: 'anonymous',
  handler: () => {
    if (config.applications.size === 0) return { status: 503, jsonBody: { status: 'misconfigured' } };
    return { jsonBody: { status: config.problems.length > 0 ? 'degraded' : 'ok' } };
  },
});
