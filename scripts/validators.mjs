// Compiles the schemas in ajv's standalone mode, so that a cold start neither loads ajv nor compiles them.
import Ajv from 'ajv';
import standaloneCode from 'ajv/dist/standalone/index.js';
import { build } from 'esbuild';
import { resolve } from 'node:path';

const VALIDATORS = [
  {
    source: 'shared/features/config/schema.ts',
    name: 'configSchema',
    output: 'shared/features/config/validator.generated.js',
    // Every mistake is reported, and explained from its part of the schema.
    options: { allErrors: true, verbose: true },
  },
  {
    source: 'shared/systems/tts/message-schema.ts',
    name: 'messageSchema',
    output: 'shared/systems/tts/message-validator.generated.js',
  },
];

async function importTypeScript(path) {
  const { outputFiles } = await build({
    entryPoints: [path],
    bundle: true,
    platform: 'node',
    format: 'esm',
    write: false,
  });
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);
}

async function generate({ source, name, output, options }) {
  const ajv = new Ajv({
    ...options,
    allowUnionTypes: true,
    keywords: ['patternErrorMessage'],
    code: { source: true },
  });
  ajv.addSchema((await importTypeScript(source))[name], name);
  return [resolve(output), Buffer.from(standaloneCode(ajv, { validate: name }))];
}

/** Each validator's path and contents. */
export const generateValidators = () => Promise.all(VALIDATORS.map(generate));
