// Each function reports what it sees as a JSON log line.
const { app } = require('@azure/functions');
const { setTimeout: sleep } = require('node:timers/promises');

const report = (context, facts) => context.log(JSON.stringify(facts));
const forEver = () => new Promise(() => undefined);
let started = false;

app.hook.appStart(async () => {
  started = await sleep(10, true);
});
app.hook.appTerminate(async () => {
  await sleep(Number(process.env.TERMINATE_MS ?? 10));
  console.log('terminated');
});

app.http('echo', {
  route: 'echo/{name}/{number:int?}',
  methods: ['POST'],
  handler: async (request) => ({
    status: 201,
    headers: { 'x-seen': request.headers.get('x-sent') },
    jsonBody: { params: request.params, q: request.query.get('q'), text: await request.text() },
  }),
});
app.post('literal', { route: 'echo/literal', handler: () => ({ body: 'literal' }) });
app.get('pid', () => ({ jsonBody: { pid: process.pid, started, cwd: process.cwd() } }));
app.get('locked', { authLevel: 'function', handler: () => ({ body: 'open' }) });
app.get('broken', () => Promise.reject(new Error('broken on purpose')));
app.get('stuck', forEver);
app.get('administration', () => ({}));

app.eventGrid('grid', {
  handler(event, context) {
    if (event.id === 'bad') throw new Error('a bad event');
    report(context, { id: event.id, pid: process.pid });
  },
});

if (process.env.SCHEDULE) {
  let runs = 0;
  app.timer('tick', {
    schedule: '%SCHEDULE%',
    runOnStartup: true,
    async handler({ isPastDue }, context) {
      report(context, { step: 'start', isPastDue });
      await sleep(runs++ === 0 ? Number(process.env.FIRST_RUN_MS ?? 0) : 0);
      report(context, { step: 'end' });
    },
  });
}

if (process.env.QUEUE) {
  app.storageQueue('job', {
    queueName: '%QUEUE%',
    connection: 'AzureWebJobsStorage',
    async handler(job, context) {
      const { dequeueCount } = context.triggerMetadata;
      report(context, { ...job, dequeueCount });
      if (job.fail) throw new Error('a bad job');
      if (job.hold && dequeueCount === 1) await forEver();
    },
  });
}

if (process.env.EVENTS) {
  app.eventHub('events', {
    connection: 'EVENTS',
    eventHubName: 'overridden',
    cardinality: 'many',
    retry: { strategy: 'fixedDelay', maxRetryCount: 1, delayInterval: 10 },
    async handler(bodies, context) {
      report(context, { bodies, ...context.triggerMetadata, ...context.retryContext });
      if (bodies.some((body) => body.fail)) throw new Error('a bad batch');
      if (bodies.some((body) => body.holdIn === process.pid)) await forEver();
    },
  });
}
