import type { Inherited, MethodSettings } from '../../shared/features/config/settings';
import { wordsOf } from '../../shared/features/uplink/tidy-names';
import { cached } from '../../shared/helpers/cache';
import { isObject, type Json, type JsonObject } from '../../shared/helpers/json';
import { IGNORED_NAMES, isDtdlName } from '../../shared/systems/azure/dtdl';
import { COMPONENT_PROPERTY, type Telemetry } from '../../shared/systems/azure/telemetry';
import { EmptyValues } from './empty-values';
import { type Fields, learn, type Model, type Shape, widened } from './shape';

/** DTDL v2's limit for an interface. */
const MAX_CONTENTS = 300;
/** The IoT Central context defines `geopoint`. */
const CONTEXT = ['dtmi:dtdl:context;2', 'dtmi:iotcentral:context;2'];
const GUESSED = 'Change the schema to what the downlink formatter takes.';

const fieldsOf = (schemas: Record<string, Shape>): Fields => new Map(Object.entries(schemas));

/** The fields that the connector adds. Their schemas are known even where a sample has null, or lacks them. */
export function envelopeOf({ telemetry }: Inherited): Fields {
  const radio = {
    Rssi: 'double',
    Snr: 'double',
    Gateway: 'string',
    Receptions: 'integer',
    FrequencyHz: 'long',
    SpreadingFactor: 'integer',
    BandwidthHz: 'integer',
  };
  if (telemetry.format === 'tts') return fieldsOf({});
  return fieldsOf({
    ...{
      ApplicationID: 'string',
      DeviceEUI: 'string',
      DeviceID: 'string',
      Port: 'integer',
      Simulated: 'boolean',
    },
    ...{ ReceivedAtUtc: 'dateTime', PayloadRaw: 'string', DecoderWarnings: 'string' },
    ...(telemetry.radio && { FrameCounter: 'long', Radio: { fields: fieldsOf(radio) } }),
    ...((telemetry.position || telemetry.registryPosition) && { Position: 'geopoint' }),
  });
}

const COMMAND_STATUS: Shape = {
  fields: fieldsOf({
    ...{
      commandId: 'string',
      messageId: 'string',
      name: 'string',
      status: 'string',
      code: 'string',
      reason: 'string',
    },
    ...{ transmissions: 'integer', atUtc: 'dateTime' },
  }),
};

function schemaOf(shape: Shape): Json {
  if (typeof shape === 'string') return shape;
  if ('element' in shape) return { '@type': 'Array', elementSchema: schemaOf(shape.element) };
  const fields = 'fields' in shape ? [...shape.fields] : [];
  return { '@type': 'Object', fields: fields.map(([name, inner]) => ({ name, schema: schemaOf(inner) })) };
}

function contentOf(type: 'Telemetry' | 'Property', name: string, shape: Shape): JsonObject {
  return {
    '@type': shape === 'geopoint' ? [type, 'Location'] : type,
    name,
    displayName: wordsOf(name),
    schema: schemaOf(shape),
  };
}

/** The schema of a method's one parameter, if the method's settings show it. */
function parameterOf(name: string, { encoding, payload }: MethodSettings): Shape | undefined {
  if (encoding) return 'string';
  const sample = isObject(payload) ? payload[name] : undefined;
  return sample === undefined || typeof sample === 'object' ? undefined : widened(undefined, sample);
}

function commandOf(name: string, method: MethodSettings): JsonObject {
  const schema = parameterOf(name, method);
  const command = { '@type': 'Command', name, displayName: wordsOf(name) };
  if (method.payload !== undefined && (!schema || method.encoding)) return command;
  return {
    ...command,
    request: { name: 'value', schema: schemaOf(schema ?? 'double'), ...(!schema && { comment: GUESSED }) },
  };
}

function propertyOf(name: string, method: MethodSettings): JsonObject {
  const shape = parameterOf(name, method);
  return {
    ...contentOf('Property', name, shape ?? 'double'),
    writable: true,
    ...(!shape && { comment: GUESSED }),
  };
}

/** What the configuration adds, by `name` or `component*name`. */
function configuredContents({ commands, twin }: Inherited): [string, JsonObject][] {
  const each = (methods: Record<string, MethodSettings>, make: typeof commandOf): [string, JsonObject][] =>
    Object.entries(methods).map(([path, method]) => [
      path,
      make(path.slice(path.lastIndexOf('*') + 1), method),
    ]);
  const reported = {
    lastSeenAt: 'dateTime',
    joinedAt: 'dateTime',
    decoderWarnings: 'string',
    ...(twin.position && { geopoint: 'geopoint' }),
  };
  return [
    ...(commands.mode === 'off' ? [] : each(commands.methods, commandOf)),
    ...(twin.enabled ? each(twin.properties, propertyOf) : []),
    ...Object.entries(twin.enabled ? reported : {}).map(([name, shape]): [string, JsonObject] => [
      name,
      contentOf('Property', name, shape),
    ]),
  ];
}

const kindOf = (content: JsonObject): string => ([content['@type']].flat()[0] as string).toLowerCase();

function renameOf(content: JsonObject): string {
  if (content.writable) return 'rename it in twin.properties';
  return kindOf(content) === 'command'
    ? 'rename it in commands.methods'
    : 'rename the decoded value with telemetry.transform';
}

/** Learns a DTDL v2 model from telemetry. */
export class ModelWriter {
  readonly model: Model = new Map();
  private readonly configured: [string, JsonObject][];
  private readonly emptyValues = new EmptyValues();

  constructor(private readonly settings: Inherited) {
    this.configured = configuredContents(settings);
    const own = this.telemetryOf('');
    if (settings.commands.mode !== 'off') own.set('commandStatus', COMMAND_STATUS);
  }

  learn({ body, properties }: Pick<Telemetry, 'body' | 'properties'>): void {
    const fields = this.telemetryOf(properties[COMPONENT_PROPERTY] ?? '');
    if (
      typeof body.MeasuredAtUtc === 'string' &&
      properties['iothub-creation-time-utc'] === body.MeasuredAtUtc
    )
      fields.set('MeasuredAtUtc', 'dateTime');
    const members = Object.entries(body).filter(([name]) => !IGNORED_NAMES.includes(name));
    for (const [name, value] of members)
      this.emptyValues.note(value, [properties[COMPONENT_PROPERTY] ?? '', name]);
    learn(fields, members, MAX_CONTENTS - this.configured.length - this.model.size);
  }

  /** One interface, or with components an array that starts with the device's. `guesses` and `leftOut` are for the user. */
  write(id: string): { document: Json; guesses: string[]; leftOut: string[] } {
    const guesses = this.emptyValues
      .lackedBy(this.model)
      .map(
        (name) =>
          `${name} is null or empty in every message, so it is not in the model; add a message in which it has a value`,
      );
    const leftOut: string[] = [];
    const interfaces = new Map<string, JsonObject[]>();
    const add = (component: string, content: JsonObject): void => {
      const contents = cached(interfaces, component, () => []);
      const name = content.name as string;
      const rival = contents.find((each) => each.name === name);
      const why =
        (![name, component || name].every(isDtdlName) && 'no model can hold that name') ||
        (rival && `the ${kindOf(rival)} ${name} has that name`) ||
        (contents.length === MAX_CONTENTS && `an interface holds ${MAX_CONTENTS} things`);
      if (why)
        leftOut.push(`the ${kindOf(content)} ${name} is left out of the model: ${why}; ${renameOf(content)}`);
      else contents.push(content);
      if (!why && JSON.stringify(content).includes(GUESSED))
        guesses.push(`${name} is taken to be a number; if it is not, change its schema`);
    };
    for (const [component, fields] of this.model) {
      for (const [name, shape] of fields) add(component, contentOf('Telemetry', name, shape));
    }
    for (const [path, content] of this.configured)
      add(path.slice(0, Math.max(0, path.lastIndexOf('*'))), content);
    const idOf = (component: string): string => (component ? id.replace(';', `:${component};`) : id);
    const components = [...interfaces.keys()].filter(isDtdlName);
    for (const name of components) add('', { '@type': 'Component', name, schema: idOf(name) });
    const all = ['', ...components].map((component) => ({
      '@context': CONTEXT,
      '@id': idOf(component),
      '@type': 'Interface',
      displayName: wordsOf(/(\w+);/.exec(idOf(component))?.[1] ?? ''),
      contents: interfaces.get(component) ?? [],
    }));
    return { document: all.length > 1 ? all : (all[0] ?? null), guesses, leftOut };
  }

  private telemetryOf(component: string): Fields {
    return cached(this.model, component, () => envelopeOf(this.settings));
  }
}
