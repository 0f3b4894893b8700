import { parse, printParseErrorCode, visit } from 'jsonc-parser';
import { type Json, MAX_DEPTH, quote } from './json';
import { placeIn, TextError } from './text';

const OPTIONS = { allowTrailingComma: true };

/** JSON with comments and trailing commas. An error gives the place but never the text, which may be a secret. */
export function parseJsonc(text: string): Json {
  const fail = (offset: number, what: string): never => {
    throw new TextError('not_json', what, placeIn(text, offset));
  };
  const keysByDepth: Set<string>[] = [];
  const enter = (offset: number): void => {
    if (keysByDepth.push(new Set()) > MAX_DEPTH) fail(offset, `nested deeper than ${MAX_DEPTH} levels`);
  };
  const leave = (): void => void keysByDepth.pop();
  visit(
    text,
    {
      onObjectBegin: enter,
      onArrayBegin: enter,
      onObjectEnd: leave,
      onArrayEnd: leave,
      onObjectProperty(key, offset) {
        const keys = keysByDepth.at(-1);
        if (key === '__proto__') fail(offset, '"__proto__" cannot be a key');
        if (keys?.has(key)) fail(offset, `${quote(key)} is given twice`);
        keys?.add(key);
      },
      onError(code, offset) {
        const words = printParseErrorCode(code).replace(/\B[A-Z]/g, ' $&');
        fail(offset, `not valid JSON (${words.toLowerCase()})`);
      },
    },
    OPTIONS,
  );
  return parse(text, [], OPTIONS) as Json;
}
