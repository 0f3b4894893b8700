// The build writes this module from schema.ts: see scripts/validators.mjs.
import type { ValidateFunction } from 'ajv';

export const validate: ValidateFunction;
