// A worker process: it loads the app, and runs the triggers that the host gives it.
import type { Socket } from 'node:net';
import { Channel } from './channel';
import { type AppFunction, loadApp } from './core-api';
import { HttpTrigger } from './http-trigger';
import { CONNECTION, type HostCalls, messageOf, type Usage, type WorkerCalls } from './protocol';
import { Runtime } from './runtime';
import type { TimerTrigger } from './timer-trigger';
import { textFor } from './trigger-data';

const timers = new Map<string, TimerTrigger>();
let started: { runtime: Runtime; http: HttpTrigger; functions: AppFunction[] } | undefined;

const isDisabled = ({ name }: AppFunction): boolean =>
  /^(true|1)$/i.test(process.env[`AzureWebJobs.${name}.Disabled`] ?? '');

/** What the .NET client refuses puts the whole host in error: no function runs, and every route answers 503. */
function lacksConnection({ trigger: { type, connection = '' } }: AppFunction): boolean {
  if (type !== 'eventHubTrigger') return false;
  const parts = (process.env[connection] ?? process.env[`AzureWebJobs${connection}`] ?? '')
    .split(';')
    .filter(Boolean);
  const has = (name: string): boolean =>
    parts.some((part) => part.split('=')[0]?.trim().toLowerCase() === name.toLowerCase());
  const [hasName, hasKey] = [has('SharedAccessKeyName'), has('SharedAccessKey')];
  const hasLogin = has('SharedAccessSignature') ? !hasName && !hasKey : hasName && hasKey;
  return !has('Endpoint') || !hasLogin || parts.some((part) => !/=\s*\S/.test(part));
}

/** A trigger's SDK is loaded only in a process that runs it. */
async function startTrigger(runtime: Runtime, target: AppFunction): Promise<void> {
  const { name, trigger } = target;
  if (trigger.type === 'timerTrigger') {
    const timer = new (await import('./timer-trigger')).TimerTrigger(runtime, target);
    timers.set(name, timer);
    const scheduled = runtime.settings.timers;
    if (Array.isArray(scheduled) ? scheduled.includes(name) : scheduled) void runtime.track(timer.listen());
  } else if (trigger.type === 'queueTrigger') {
    void new (await import('./queue-trigger')).QueueTrigger(runtime, target).listen();
  } else if (trigger.type === 'eventHubTrigger') {
    void new (await import('./event-hub-trigger')).EventHubTrigger(runtime, target).listen();
  } else {
    throw new Error(`The local host has no ${trigger.type}.`);
  }
}

async function index(runtime: Runtime, http: HttpTrigger, target: AppFunction): Promise<void> {
  const { name, trigger, metadata } = target;
  const { triggers } = runtime.settings;
  const extra = Object.values(metadata.bindings).find(
    (binding) => binding !== trigger && binding.type !== 'http',
  );
  if (extra) throw new Error(`The local host has no ${extra.type} binding.`);
  if (trigger.type === 'httpTrigger') http.add(target);
  else if (trigger.type === 'eventGridTrigger') http.addEventGrid(target);
  else if (triggers === 'all' || triggers.includes(name)) await startTrigger(runtime, target);
}

function readUsage(): Usage {
  globalThis.gc?.();
  const { rss, heapUsed } = process.memoryUsage();
  const { user, system } = process.cpuUsage();
  return {
    pid: process.pid,
    rss,
    peakRss: process.resourceUsage().maxRSS * 1024,
    heapUsed,
    handles: process.getActiveResourcesInfo().length,
    modules: Object.keys(require.cache).length,
    cpuMicros: user + system,
  };
}

const calls: WorkerCalls = {
  async start(settings) {
    const app = await loadApp(settings.mainFile, (level, _category, message) => {
      if (level !== 'debug') host.notify('log', { atMs: Date.now(), level, message });
    });
    const runtime = new Runtime(app, settings, host);
    const http = new HttpTrigger(runtime);
    const functions = app.functions.filter((target) => !isDisabled(target));
    const unconnected = functions.find(lacksConnection);
    started = { runtime, http, functions };
    if (unconnected) {
      runtime.log(unconnected, 'error', "A host error has occurred: the trigger's connection is unusable.");
      await runtime.drain();
    }
    for (const target of unconnected ? [] : functions) {
      // As in Azure, one function's bad binding does not stop the others.
      await index(runtime, http, target).catch((error: unknown) => {
        runtime.log(target, 'error', `The '${target.name}' function is in error: ${messageOf(error)}`);
      });
    }
    return functions.map(({ name, trigger }) => ({ name, triggerType: trigger.type }));
  },

  async runTimer(name) {
    return (await timers.get(name)?.run()) ?? { error: `The '${name}' function is in error.` };
  },

  async deliverEvent(name, event) {
    const target = started?.functions.find((each) => each.name === name);
    if (!started || !target) return { error: `There is no function ${name}.` };
    const { error } = await started.runtime.invoke(target, {
      data: { json: textFor(target.trigger, JSON.stringify(event)) },
    });
    return { error };
  },

  serve: async (request) => (await started?.http.serve(request)) ?? { status: 503, base64: '' },

  async usage(between) {
    const timer = typeof between === 'string' ? timers.get(between) : undefined;
    return timer ? timer.betweenRuns(readUsage) : readUsage();
  },

  async drain() {
    await started?.runtime.drain();
  },

  async stop(drainMs) {
    await started?.runtime.stop(typeof drainMs === 'number' ? drainMs : undefined);
  },
};

const host = new Channel<HostCalls>(process, calls);

process.on('message', (message, socket) => {
  if (message === CONNECTION && socket) started?.http.accept(socket as Socket);
});
process.on('disconnect', () => process.exit());
// Ctrl-C reaches the whole process group; the host then stops its workers in good order.
process.on('SIGINT', () => undefined);
