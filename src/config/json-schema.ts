import { z } from 'zod';
import { stubFileSchema } from '../stubs/language/stub-schema.js';
import { configSchema } from './schema.js';

/** Builds the JSON Schema that editors use for `wsrec.yaml` and the stub files that it includes. */
export function jsonSchema(): object {
  const schema = z.strictObject({ ...configSchema.shape, ...stubFileSchema.shape });
  return { title: 'wsrec.yaml', ...z.toJSONSchema(schema, { io: 'input', target: 'draft-7', reused: 'ref' }) };
}
