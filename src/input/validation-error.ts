import { getErrorMessage, UsageError } from '../exchange/errors.js';
import { isArray, toArray } from '../exchange/json-values.js';

/** The keys and indexes from the root of an input to a value, such as `['stubs', 0, 'reply']`. */
export type KeyPath = readonly PropertyKey[];

export interface ValidationIssue {
  readonly path: KeyPath;
  /** Formats the message. It takes `path` as a parameter because callers prefix the path as the error propagates. */
  readonly formatMessage: (path: KeyPath) => string;
}

export function formatKeyPath(path: KeyPath): string {
  const steps = path.map((key, index) => {
    if (typeof key === 'number') return `[${key}]`;
    return index > 0 ? `.${String(key)}` : String(key);
  });
  return steps.join('');
}

/** The issues in a user-supplied structure, each with its key path. */
export class ValidationError extends UsageError {
  constructor(readonly issues: readonly ValidationIssue[]) {
    super(issues.map(({ path, formatMessage }) => formatMessage(path)).join('\n'));
  }

  /**
   * Prepends `path` to the key path of each issue in `error`. An error that is not a `UsageError` is returned as is.
   */
  static withPathPrefix(path: KeyPath, error: unknown): unknown {
    if (!(error instanceof UsageError)) return error;
    const issues = error instanceof ValidationError ? error.issues : [createIssue([], error.message)];
    return new ValidationError(issues.map((issue) => ({ ...issue, path: [...path, ...issue.path] })));
  }
}

export const createIssue = (path: KeyPath, message: string): ValidationIssue => ({
  path,
  formatMessage: (fullPath) => (fullPath.length > 0 ? `${formatKeyPath(fullPath)}: ${message}` : message),
});

/** Calls `callback`, and prepends `key` to the key path of any `UsageError` that it throws. */
export function withKeyPath<T>(key: PropertyKey | KeyPath, callback: () => T): T {
  try {
    return callback();
  } catch (error) {
    throw ValidationError.withPathPrefix([key].flat(), error);
  }
}

/**
 * Maps an array or a single item with `callback`. For an array, a `UsageError` gets the item's index in its key path.
 */
export const mapWithKeyPath = <T, U>(value: T | readonly T[] | undefined, callback: (item: T) => U): U[] =>
  toArray(value).map((item, i) => withKeyPath(isArray(value) ? i : [], () => callback(item)));

/**
 * Converts a `ValidationError` to a `UsageError` with a source location on each line. Other errors are returned as is.
 *
 * @param locate returns the location of a key, such as `wsrec.yaml:12`
 */
export function addSourceLocations(error: unknown, locate: (path: KeyPath) => string): unknown {
  if (!(error instanceof ValidationError)) return error;
  return new UsageError(
    error.issues.map(({ path, formatMessage }) => `${locate(path)}: ${formatMessage(path)}`).join('\n'),
  );
}

export function throwUsageError(message: string): never {
  throw new UsageError(message);
}

/** Calls `callback`, and rethrows any error as a `UsageError` of `context`, the error's message and `suffix`. */
export function withUsageError<T>(context: string, callback: () => T, suffix = '.'): T {
  try {
    return callback();
  } catch (error) {
    return throwUsageError(`${context}: ${getErrorMessage(error)}${suffix}`);
  }
}
