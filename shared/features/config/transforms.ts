import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import jsonata from 'jsonata';
import { cached } from '../../helpers/cache';
import { memberOf, messageOf } from '../../helpers/errors';
import { decodeText, positionIn } from '../../helpers/text';
import type { InheritedKeys } from './inherited';
import type { Problem, TelemetrySettings, Transform } from './settings';

const MAX_FILE_BYTES = 64 * 1024;

export function describeJsonataError(error: unknown, expression: string): string {
  const position = memberOf(error, 'position');
  const place = typeof position === 'number' ? `, at ${positionIn(expression, position)}` : '';
  return `${messageOf(error)}${place}`;
}

/** The expression that `given` is or names, or why it cannot be used. */
function compile(given: string, directory: string): Omit<Transform, 'setting'> | { problem: string } {
  const file = /^file:(.*)/s.exec(given)?.[1]?.trim();
  let expression = given;
  try {
    if (file !== undefined) {
      const path = resolve(directory, file.replaceAll('\\', '/'));
      if (statSync(path).size > MAX_FILE_BYTES) return { problem: `${file} is larger than 64 KB` };
      expression = decodeText(readFileSync(path));
    }
    if (expression.trim() === '') return { problem: `${file ?? 'it'} is empty` };
    if (file === undefined && /^[\w./\\-]+\.jsonata$/.test(given))
      return { problem: `names a file; write file:${given}` };
    jsonata(expression);
    return { expression, file: file?.replaceAll('\\', '/') };
  } catch (error) {
    const why =
      memberOf(error, 'code') === 'ENOENT' ? 'does not exist' : describeJsonataError(error, expression);
    return { problem: file === undefined ? why : `${file}: ${why}` };
  }
}

/** Reads and compiles transforms, each once, however many applications inherit it. */
export class TransformReader {
  private readonly known = new Map<string, ReturnType<typeof compile>>();

  constructor(private readonly directory: string) {}

  read(given: InheritedKeys['telemetry'], problems: Problem[]): TelemetrySettings {
    const readOne = (setting: string, text: string): Transform | undefined => {
      const compiled = cached(this.known, text, () => compile(text, this.directory));
      if ('expression' in compiled) return { setting, ...compiled };
      problems.push({ path: setting, message: compiled.problem });
      return undefined;
    };
    const transforms = new Map<string, Transform>();
    for (const [model, text] of Object.entries(given.transforms)) {
      const path = `telemetry.transforms.${model}`;
      const transform = readOne(path, text);
      if (!/^(dtmi:.+|[a-z0-9-]+\/[a-z0-9-]+)$/.test(model))
        problems.push({
          path,
          message: "must be named by a model id, or like brand/model as in TTS's device repository",
        });
      if (transform) transforms.set(model, transform);
    }
    return {
      ...given,
      transform: given.transform === undefined ? undefined : readOne('telemetry.transform', given.transform),
      transforms,
    };
  }
}
