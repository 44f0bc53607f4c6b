import { memoize } from '../exchange/caching/memoize.js';
import { splitWords } from '../exchange/text/words.js';
import type { RequestForm } from '../matching/generated/request-form.js';

/** A recorded value that differs between runs, as a trace file lists it. Clock readings are recognized, not listed. */
export interface Variable {
  readonly value: string;
  /** Whether the service issued it in a response. Otherwise the client generated it. */
  readonly issued?: boolean;
  /** For a value that is too short for a text search: the only field, or collection, in which it is this variable. */
  readonly field?: string;
}

/** The live value of each variable, by the variable's key. */
export type Bindings = Readonly<Record<string, string>>;

/** Starts the `value` of a variable that stands for a whole request body. The body's digest follows. */
export const UPLOAD_PREFIX = 'sha256:';

/** The maximum length of a value that is identified by its field. */
export const MAX_SCOPED_LENGTH = 8;

const SCOPE_SEPARATOR = '\0';
const ID_WORDS = new Set(['id', 'ids', 'no', 'number']);

/** Identifies a variable in `Bindings`. For one without `field`, it is the recorded text itself. */
export function getVariableKey({ value, field }: Variable): string {
  return field === undefined ? value : value + SCOPE_SEPARATOR + field;
}

/** Returns the value and field in `key`, which came from `getVariableKey`. */
export function parseVariableKey(key: string): Variable {
  const separatorIndex = key.lastIndexOf(SCOPE_SEPARATOR);
  return separatorIndex < 0
    ? { value: key }
    : { value: key.slice(0, separatorIndex), field: key.slice(separatorIndex + 1) };
}

/** Whether occurrences of the variable `key` are found by a text search, and not by their field or by a digest. */
export function isTextKey(key: string): boolean {
  return !key.includes(SCOPE_SEPARATOR) && !key.startsWith(UPLOAD_PREFIX);
}

/**
 * Returns the values of `Variable.field` that apply to a field or path segment, the most specific first.
 * `orders/7`, `orderId` and `order_id` all give `order`. A bare `id` takes the collections in `path`.
 *
 * @param label the field's name, or the preceding path segment
 */
export function listFieldScopes(label: string, path: string): string[] {
  const scope = toScope(label);
  if (scope !== '') return [scope];
  const collections = path.split('/').filter((segment) => /^[A-Za-z][A-Za-z_.-]*$/.test(segment));
  return [...collections.reverse().map(toScope), ''];
}

/** A path such as `/orders/7/cancel`, whose last segment is not a plural and so may name no collection. */
export interface ActionPath {
  readonly id: string;
  /** The scope of the last segment, and that of the collection which contains `id`. */
  readonly scope: string;
  readonly resourceScope: string;
}

export function parseActionPath(path: string): ActionPath | undefined {
  const [, collection, id, action] = /\/([A-Za-z][\w.-]*)\/(\d+)\/([A-Za-z_-]+)$/.exec(path) ?? [];
  if (!collection || !id || !action || /[^s]s$/.test(action)) return undefined;
  return { id, scope: toScope(action), resourceScope: toScope(collection) };
}

/** Returns the keys that the text at `index` of `form` would have as a variable with a `field`. */
export function listScopedKeys(form: RequestForm, index: number): string[] {
  const value = form.texts[index] ?? '';
  if (value === '' || value.length > MAX_SCOPED_LENGTH || form.nameIndexes.has(index)) return [];
  return listFieldScopes(form.labels[index] ?? '', form.path).map((field) => getVariableKey({ value, field }));
}

const toScope = memoize((label: string): string => {
  const words = splitWords(label);
  if (ID_WORDS.has(words.at(-1) ?? '')) words.pop();
  return words
    .join('_')
    .replace(/ies$/, 'y')
    .replace(/(?<=[^s])s$/, '');
});
