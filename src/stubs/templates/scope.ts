import type { Field } from '../../exchange/field.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { getFieldValue, type JsonObject } from '../../exchange/json-values.js';
import type { Environment } from '../../input/environment.js';
import { throwUsageError } from '../../input/validation-error.js';
import type { CompileContext } from '../language/compile-context.js';
import type { Random } from '../invocation/random.js';
import type { IncomingRequest, Subject } from '../invocation/incoming-request.js';

/** The limit on repeated items and random characters in one rendering pass, since a request may control the count. */
const MAX_REPEAT_COUNT = 100_000;

/** The scope key of the `HelperContext`. It is a symbol, so that templates can't read it. */
export const HELPER_CONTEXT = Symbol('context');

/** Reads a counter's next value or, with `peek`, its latest. Only the first `start` for a counter takes effect. */
export interface CounterRequest {
  readonly name: string;
  readonly peek: boolean;
  readonly start: number | undefined;
}

/** The state that helpers share during one rendering pass. */
export interface HelperContext {
  readonly subject: Subject;
  readonly captures: readonly Field[];
  readonly random: Random;
  readonly environment: Environment | undefined;
  readonly namespaces: CompileContext['namespaces'];
  readCounter(counter: CounterRequest): number;
  repeatCount: number;
  emittedValues: unknown[];
}

/** The values that a template can read. */
export type Scope = JsonObject & { readonly [HELPER_CONTEXT]: HelperContext };

/** Renders one compiled part of a stub for one call. */
export type Renderer<T> = (scope: Scope) => T;

/** Adds `count` to the pass's total and returns it. Throws if it is invalid or the total exceeds `MAX_REPEAT_COUNT`. */
export function trackRepeats(context: HelperContext, count: number): number {
  if (!Number.isInteger(count) || count < 0) throwUsageError(`${count} is not a count.`);
  context.repeatCount += count;
  if (context.repeatCount > MAX_REPEAT_COUNT)
    throwUsageError(`A response can repeat ${MAX_REPEAT_COUNT} times at most.`);
  return count;
}

/** If a name is repeated, its first value is used. */
function indexByName(fields: readonly Field[]): JsonObject {
  const values = Object.create(null) as Record<string, unknown>;
  for (const field of fields) values[field.name] ??= getFieldValue(field);
  return values;
}

const REQUEST_GETTERS: Record<string, (incoming: IncomingRequest, captures: readonly Field[]) => unknown> = {
  method: ({ request }) => request.method,
  path: ({ request }) => request.path,
  target: ({ request }) => request.target,
  url: ({ request, caller }) => caller.baseUrl + request.target,
  baseUrl: ({ caller }) => caller.baseUrl,
  segments: ({ request }) => request.path.split('/').slice(1).map(decodePercent),
  params: (_, captures) => indexByName(captures),
  query: ({ request }) => indexByName(request.query.children),
  headers: ({ request: { headers } }) => Object.fromEntries(headers.names.map((name) => [name, headers.get(name)])),
  cookies: ({ request }) => indexByName(request.headers.fields.flatMap(({ children }) => children)),
  form: ({ request: { body } }) =>
    indexByName(['form', 'multipart'].includes(body.document.format) ? body.document.root.children : []),
  body: ({ request }) => request.body.text?.value ?? '',
  json: ({ json, request: { body } }) =>
    json ?? (body.document.format === 'json' ? getFieldValue(body.document.root) : undefined),
  ip: ({ caller }) => caller.address,
  operation: ({ operation }) => operation,
};
export const REQUEST_KEYS = Object.keys(REQUEST_GETTERS);

/** Creates the `request` object of the template scope. Each property is computed on first access. */
export function createRequestView(incoming: IncomingRequest, captures: readonly Field[]): JsonObject {
  const cache: Record<string, unknown> = {};
  const getProperty = (name: string): unknown => (cache[name] ??= REQUEST_GETTERS[name]?.(incoming, captures));
  return new Proxy(cache, {
    get: (_, name) => (typeof name === 'string' && REQUEST_KEYS.includes(name) ? getProperty(name) : undefined),
    ownKeys: () => REQUEST_KEYS,
    getOwnPropertyDescriptor: (_, name) =>
      typeof name === 'string' && REQUEST_KEYS.includes(name)
        ? { value: getProperty(name), enumerable: true, configurable: true, writable: true }
        : undefined,
  });
}
