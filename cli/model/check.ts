// What IoT Central would leave unmodelled, and how to mend it.
import { addTidied } from '../../shared/features/uplink/tidy';
import { isObject, type Json, type JsonObject, quote } from '../../shared/helpers/json';
import { IGNORED_NAMES, isDtdlName } from '../../shared/systems/azure/dtdl';
import { COMPONENT_PROPERTY, type Telemetry } from '../../shared/systems/azure/telemetry';
import { type Fields, isGeopoint, type Model, type Shape, widened } from './shape';

const TIDY = 'set telemetry.tidy to true';

export interface Misfit {
  /** The value's path, after the name of its component if it has one. */
  name: string;
  problem: string;
  fix: string;
}

const isText = (value: Json): boolean => typeof value === 'string';
const isNumber = (value: Json): boolean => typeof value === 'number';
const PRIMITIVES: Partial<Record<string, (value: Json) => boolean>> = {
  boolean: (value) => typeof value === 'boolean',
  integer: (value) => Number.isInteger(value) && Math.abs(Number(value)) < 2 ** 31,
  long: Number.isInteger,
  double: isNumber,
  float: isNumber,
  string: isText,
  date: isText,
  time: isText,
  duration: isText,
  dateTime: (value) => typeof value === 'string' && /^\d{4}-\d\d-\d\dT\d\d:\d\d/.test(value),
  geopoint: isGeopoint,
};

function kindOf(shape: Shape | undefined): string {
  if (typeof shape !== 'object') return shape ?? 'string';
  if ('oneOf' in shape) return 'Enum';
  return 'fields' in shape ? 'Object' : 'element' in shape ? 'Array' : 'Map';
}

const holdsNothing = (value: Json): boolean =>
  value === null || (typeof value === 'object' && Object.values(value).every(holdsNothing));

function wouldBeNumber(name: string, text: string): boolean {
  const tidied: JsonObject = {};
  addTidied(tidied, { [name]: text });
  return isNumber(Object.values(tidied)[0] ?? null);
}

function mistyped(name: string, value: Json, shape: Shape): Misfit {
  const fitting = widened(undefined, value);
  const [wanted, found] = [kindOf(shape), kindOf(fitting)];
  const shown =
    typeof value === 'object'
      ? `an ${Array.isArray(value) ? 'array' : 'object'}`
      : JSON.stringify(value).slice(0, 40);
  const problem = `is ${shown}, and the model has ${wanted}`;
  if (wanted === 'Enum') return { name, problem, fix: 'add that value to the Enum' };
  if (wanted === 'geopoint')
    return {
      name,
      problem,
      fix: 'a geopoint has only the numbers lat, lon and alt; set telemetry.position, and model Position',
    };
  const tidyHelps =
    typeof value === 'string'
      ? PRIMITIVES[wanted]?.(0) && wouldBeNumber(name, value)
      : !fitting || found === 'Array';
  return {
    name,
    problem,
    fix: tidyHelps ? TIDY : `make it ${found} in the model, or change it with telemetry.transform`,
  };
}

function unmodelled(name: string, key: string, value: Json, fields: Fields): Misfit {
  if (!isDtdlName(key)) return { name, problem: 'has a name that no model can hold', fix: TIDY };
  const problem = 'is not in the model';
  const alike = [...fields.keys()].find((each) => each.toLowerCase() === key.toLowerCase());
  if (alike) return { name, problem, fix: `letter case counts, so rename the model's ${alike}` };
  const shape = widened(undefined, value);
  if (!shape) return { name, problem: 'holds only names or depths that no model can', fix: TIDY };
  const kind = kindOf(shape);
  const orTidy = kind === 'Array' || kind === 'Object' ? `, or ${TIDY} for flat values` : '';
  return { name, problem, fix: `add it with the schema ${kind}${orTidy}` };
}

function* checkValue(name: string, value: Json, shape: Shape): Generator<Misfit> {
  if (holdsNothing(value)) return;
  if (typeof shape === 'string') {
    if (PRIMITIVES[shape]?.(value) === false) yield mistyped(name, value, shape);
  } else if ('oneOf' in shape) {
    if (!shape.oneOf.includes(value)) yield mistyped(name, value, shape);
  } else if ('element' in shape && Array.isArray(value)) {
    for (const item of value) yield* checkValue(`${name}[]`, item, shape.element);
  } else if ('mapValue' in shape && isObject(value)) {
    for (const [key, member] of Object.entries(value))
      yield* checkValue(`${name}.${key}`, member, shape.mapValue);
  } else if ('fields' in shape && isObject(value)) yield* checkFields(`${name}.`, value, shape.fields);
  else yield mistyped(name, value, shape);
}

function* checkFields(prefix: string, values: JsonObject, fields: Fields): Generator<Misfit> {
  for (const [key, value] of Object.entries(values)) {
    const shape = fields.get(key);
    if (shape) yield* checkValue(prefix + key, value, shape);
    else if (!holdsNothing(value)) yield unmodelled(prefix + key, key, value, fields);
  }
}

export function misfitsOf(
  { body, properties }: Pick<Telemetry, 'body' | 'properties'>,
  model: Model,
): Misfit[] {
  const component = properties[COMPONENT_PROPERTY] ?? '';
  const fields = model.get(component);
  if (!fields)
    return [
      {
        name: component,
        problem: 'is not a component of the model',
        fix: `add a component named ${quote(component)}`,
      },
    ];
  const prefix = component && `${component}*`;
  const ignored = IGNORED_NAMES.filter((name) => name in body);
  const values = Object.fromEntries(Object.entries(body).filter(([name]) => !ignored.includes(name)));
  return [
    ...ignored.map((name) => ({
      name: prefix + name,
      problem: 'has a name that IoT Central ignores',
      fix: TIDY,
    })),
    ...[...checkFields(prefix, values, fields)].map((misfit) =>
      !component && misfit.problem === 'is not in the model' && model.has(misfit.name)
        ? {
            ...misfit,
            fix: 'it is a component, so send it in a message of its own, with $component in telemetry.transform',
          }
        : misfit,
    ),
  ];
}
