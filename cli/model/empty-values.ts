import { isObject, type Json } from '../../shared/helpers/json';
import type { Model, Shape } from './shape';

const MAX_PATHS = 1000;
const ELEMENT = '[]';

function shapeAt(shape: Shape | undefined, key: string): Shape | undefined {
  if (typeof shape !== 'object') return shape;
  return 'fields' in shape ? shape.fields.get(key) : 'element' in shape ? shape.element : shape;
}

/** Null, `[]` and `{}` have no type, so a value that is never anything else gets no place in a model. */
export class EmptyValues {
  private readonly paths = new Map<string, string[]>();

  /** `path` starts with the component. */
  note(value: Json, path: string[]): void {
    if (typeof value !== 'object') return;
    const members = isObject(value)
      ? Object.entries(value)
      : (value ?? []).map((item) => [ELEMENT, item] as const);
    if (members.length === 0 && this.paths.size < MAX_PATHS) this.paths.set(JSON.stringify(path), path);
    for (const [key, member] of members) this.note(member, [...path, key]);
  }

  lackedBy(model: Model): string[] {
    return [...this.paths.values()]
      .filter(
        ([component = '', name = '', ...keys]) => !keys.reduce(shapeAt, model.get(component)?.get(name)),
      )
      .map((path) => path.filter(Boolean).join('.').replaceAll(`.${ELEMENT}`, ELEMENT));
  }
}
