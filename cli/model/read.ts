import { isObject, type Json, type JsonObject, MAX_DEPTH, quote } from '../../shared/helpers/json';
import type { Fields, Model, Shape } from './shape';

/** DTDL lets a list with one item be written as that item. */
const listOf = (value: Json | undefined): Json[] => (value === undefined ? [] : [value].flat());
const objectsOf = (value: Json | undefined): JsonObject[] => listOf(value).filter(isObject);
const isA = (type: string, element: JsonObject): boolean => listOf(element['@type']).includes(type);
const nameOf = ({ name }: JsonObject): string => (typeof name === 'string' ? name : '');

const KINDS = ['Telemetry', 'Property', 'Command', 'Component', 'Relationship'];

/** If a misspelt @type were ignored, its value would be reported as missing from the model. */
function checked(content: JsonObject): JsonObject {
  if (KINDS.some((kind) => isA(kind, content))) return content;
  throw new Error(`the @type of ${quote(nameOf(content))} must be one of ${KINDS.join(', ')}`);
}

function* objectsIn(value: Json): Generator<JsonObject> {
  if (isObject(value)) yield value;
  if (typeof value === 'object' && value) for (const member of Object.values(value)) yield* objectsIn(member);
}

/** Reads the telemetry of DTDL v2 or v3, as it is written by hand or exported from IoT Central. */
class Reader {
  private readonly byId: Map<Json | undefined, JsonObject>;
  /** The interfaces and schemas that another element refers to. */
  readonly used = new Set<JsonObject>();

  constructor(document: Json) {
    this.byId = new Map(
      [...objectsIn(document)].filter((each) => each['@type']).map((each) => [each['@id'], each]),
    );
  }

  modelOf(root: JsonObject): Model {
    const contents = this.contentsOf(root, 0);
    const components = contents.filter((each) => isA('Component', each));
    return new Map([
      [
        '',
        this.fieldsOf(
          contents.filter((each) => isA('Telemetry', each)),
          0,
        ),
      ],
      ...components.map((component): [string, Fields] => {
        const inner = this.contentsOf(this.follow(component.schema, 0), 0);
        return [
          nameOf(component),
          this.fieldsOf(
            inner.filter((each) => isA('Telemetry', each)),
            0,
          ),
        ];
      }),
    ]);
  }

  private follow(reference: Json | undefined, depth: number): JsonObject {
    if (depth > MAX_DEPTH) throw new Error('the model refers to itself');
    const found = isObject(reference) ? reference : reference && this.byId.get(reference);
    if (!found)
      throw new Error(
        `the model refers to ${quote(JSON.stringify(reference ?? null))}, which is not in the file; put all its interfaces in one array`,
      );
    this.used.add(found);
    return found;
  }

  private contentsOf(element: JsonObject, depth: number): JsonObject[] {
    const bases = listOf(element.extends).map((base) => this.follow(base, depth));
    return [
      ...bases.flatMap((base) => this.contentsOf(base, depth + 1)),
      ...objectsOf(element.contents).map(checked),
    ];
  }

  private fieldsOf(members: JsonObject[], depth: number): Fields {
    return new Map(members.map((member) => [nameOf(member), this.shapeOf(member.schema, depth)]));
  }

  private shapeOf(schema: Json | undefined, depth: number): Shape {
    const primitive =
      typeof schema === 'string' &&
      /^(?:dtmi:(?:dtdl:instance:Schema|iotcentral:schema):)?(\w+)(?:;\d+)?$/.exec(schema)?.[1];
    if (primitive) return primitive;
    const complex = this.follow(schema, depth);
    if (isA('Enum', complex))
      return { oneOf: objectsOf(complex.enumValues).map(({ enumValue }) => enumValue ?? null) };
    if (isA('Array', complex)) return { element: this.shapeOf(complex.elementSchema, depth + 1) };
    if (isA('Map', complex))
      return { mapValue: this.shapeOf(objectsOf(complex.mapValue)[0]?.schema, depth + 1) };
    return { fields: this.fieldsOf(objectsOf(complex.fields), depth + 1) };
  }
}

/** The device's interface is the first that no other interface refers to. */
export function readModel(document: Json): Model {
  const reader = new Reader(document);
  // IoT Central's API wraps the interface in a device template.
  const interfaces = objectsOf(document)
    .map((each) => (isObject(each.capabilityModel) ? each.capabilityModel : each))
    .filter((each) => isA('Interface', each));
  const models = interfaces.map((each) => ({ each, model: reader.modelOf(each) }));
  const root = models.find(({ each }) => !reader.used.has(each));
  if (!root) throw new Error('this is not a DTDL model: nothing in it has the @type Interface');
  return root.model;
}
