// Publishes the configuration's schema for editors.
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { format, resolveConfig } from 'prettier';

const filepath = 'connector.schema.json';
const { configSchema } = createRequire(import.meta.url)('../dist/shared/config/schema.js');
const style = await resolveConfig(filepath);
writeFileSync(filepath, await format(JSON.stringify(configSchema), { ...style, filepath }));
