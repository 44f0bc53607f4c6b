import type { Input, INPUTS } from './schemas.js';

/** Validates `input` against the schema `name`. The schemas are imported lazily, to keep zod out of startup. */
export async function parseInput<Name extends keyof typeof INPUTS>(name: Name, input: unknown): Promise<Input<Name>> {
  return (await import('./schemas.js')).validateInput(name, input);
}
