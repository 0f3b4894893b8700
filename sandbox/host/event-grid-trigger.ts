import type { IncomingHttpHeaders } from 'node:http';
import type { Answer, InvocationResult } from './protocol';

export const EVENT_GRID_PATH = '/runtime/webhooks/eventgrid';

/** Takes a list of events or a single CloudEvent, and invokes the function once for each. */
export async function answerEventGrid(
  headers: IncomingHttpHeaders,
  body: Buffer,
  deliver: (event: unknown) => Promise<InvocationResult>,
): Promise<Answer> {
  let events: ({ data?: { validationCode?: string } } | null)[];
  try {
    events = [JSON.parse(body.toString()) as object].flat();
  } catch {
    return { status: 400, body: 'The body is not JSON.' };
  }
  if (headers['aeg-event-type'] === 'SubscriptionValidation') {
    const answer = JSON.stringify({ validationResponse: events[0]?.data?.validationCode });
    return { status: 200, headers: { 'content-type': 'application/json' }, body: answer };
  }
  const results = await Promise.all(events.map(deliver));
  return { status: results.some(({ error }) => error !== undefined) ? 500 : 202 };
}
