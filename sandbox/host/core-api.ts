// Stands in for `@azure/functions-core`, the module through which `@azure/functions` reaches Azure's worker.
import Module, { createRequire } from 'node:module';
import type { LogLevel } from './protocol';

export interface Binding {
  type: string;
  direction: 'in' | 'out';
  name: string;
  route?: string;
  methods?: string[];
  authLevel?: string;
  schedule?: string;
  runOnStartup?: boolean;
  connection?: string;
  queueName?: string;
  eventHubName?: string;
  consumerGroup?: string;
  cardinality?: string;
  dataType?: string;
}

export interface Duration {
  seconds?: number;
  nanos?: number;
}

export interface FunctionMetadata {
  name: string;
  bindings: Record<string, Binding>;
  retryOptions?: {
    retryStrategy: string;
    maxRetryCount: number;
    delayInterval?: Duration;
    minimumInterval?: Duration;
    maximumInterval?: Duration;
  };
}

/** A value as the real host passes it to the worker. */
export interface TypedData {
  string?: string;
  json?: string;
  bytes?: Uint8Array;
  collectionString?: { string: string[] };
  collectionBytes?: { bytes: Uint8Array[] };
  http?: {
    method?: string;
    url?: string;
    params?: Record<string, string>;
    statusCode?: string;
    headers: Record<string, string>;
    body?: TypedData;
  };
}

export type Handler = (...args: unknown[]) => unknown;
export type CoreLog = (level: LogLevel, category: string, message: string) => void;

interface InvocationModel {
  getArguments(): Promise<{ context: unknown; inputs: unknown[] }>;
  invokeFunction(context: unknown, inputs: unknown[], handler: Handler): Promise<unknown>;
  getResponse(context: unknown, result: unknown): Promise<{ returnValue?: TypedData | null }>;
}

export interface ProgrammingModel {
  getInvocationModel(context: object): InvocationModel;
  getCapabilities(capabilities: object): Promise<{ HttpUri?: string }>;
}

export interface AppFunction {
  name: string;
  trigger: Binding;
  metadata: FunctionMetadata;
  handler: Handler;
}

export interface App {
  model: ProgrammingModel;
  functions: AppFunction[];
  /** Calls the hooks of that name in the order of registration. */
  runHooks(name: string, context: object): Promise<void>;
  hooks(name: string): Handler[];
}

export async function loadApp(mainFile: string, log: CoreLog): Promise<App> {
  const registered: { model?: ProgrammingModel } = {};
  const functions: AppFunction[] = [];
  const hooksByName = new Map<string, Handler[]>();
  const hooks = (name: string): Handler[] => hooksByName.get(name) ?? [];
  const runHooks = async (name: string, context: object): Promise<void> => {
    for (const hook of hooks(name)) await hook(context);
  };

  const core = {
    log,
    setProgrammingModel: (model: ProgrammingModel) => (registered.model = model),
    getProgrammingModel: () => registered.model,
    registerFunction(metadata: FunctionMetadata, handler: Handler) {
      const { name, bindings } = metadata;
      if (!/^[a-z][\w-]{0,127}$/i.test(name)) throw new Error(`"${name}" is not a valid function name.`);
      if (functions.some((other) => other.name.toLowerCase() === name.toLowerCase())) {
        throw new Error(`Two functions are named ${name}.`);
      }
      const trigger = Object.values(bindings).find(({ type }) => type.endsWith('Trigger'));
      if (trigger) functions.push({ name, trigger, metadata, handler });
    },
    registerHook(name: string, hook: Handler) {
      hooksByName.set(name, [...hooks(name), hook]);
      const others = (): Handler[] => hooks(name).filter((other) => other !== hook);
      return { dispose: () => hooksByName.set(name, others()) };
    },
  };
  const loader = Module.prototype as { require: (this: unknown, id: string) => unknown };
  const load = loader.require;
  loader.require = function (id) {
    return id === '@azure/functions-core' ? core : load.call(this, id);
  };

  createRequire(mainFile)(mainFile);
  const { model } = registered;
  if (!model) throw new Error(`${mainFile} registers no function.`);
  await runHooks('appStart', { hookData: {}, functionAppDirectory: process.cwd() });
  if ((await model.getCapabilities({})).HttpUri) throw new Error('The local host has no HTTP streams.');
  return { model, functions, hooks, runHooks };
}
