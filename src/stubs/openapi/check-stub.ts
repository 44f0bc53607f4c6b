import { stringifyJson } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import type { ServiceSchema } from '../services/service-schema.js';
import type { Stub } from '../stub.js';

/**
 * Validates the `path:NAME` selectors of a stub that has an `operation` condition and no `path` condition.
 * `NAME` must be a variable of that operation's path template.
 */
export function validatePathParameters({ when }: Stub, schemas: readonly ServiceSchema[]): void {
  const selectors = Object.keys(when.spec).filter((selector) => selector.startsWith('path:'));
  if (selectors.length === 0 || when.spec.path !== undefined) return;
  for (const operationId of when.getLiterals('operation') ?? []) {
    const parameterNames = schemas.flatMap((schema) => schema.getPathParameters?.(operationId) ?? []);
    for (const selector of selectors) {
      const name = selector.slice('path:'.length);
      const isDefined = parameterNames.includes(name) || stringifyJson(when.spec).includes(`/:${name}`);
      if (isDefined) continue;
      const message = `the path of ${operationId} has no "${name}". ${formatSuggestion(name, parameterNames)}`;
      withKeyPath(['when', selector], () => throwUsageError(message));
    }
  }
}
