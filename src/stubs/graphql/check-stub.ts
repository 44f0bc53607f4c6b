import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import type { ServiceSchema } from '../services/service-schema.js';
import type { Stub } from '../stub.js';

/** Validates the `field` and `arg:NAME` conditions of `stub` against the GraphQL schemas. */
export function validateFieldConditions(stub: Stub, schemas: readonly ServiceSchema[]): void {
  const { when } = stub;
  const argumentSelectors = Object.keys(when.spec).filter((selector) => selector.startsWith('arg:'));
  if (when.spec.field === undefined && argumentSelectors.length === 0) return;
  withKeyPath(['when', 'field'], () => {
    const fieldMaps = schemas.flatMap(({ fields }) => fields ?? []);
    const getFieldNames = (): string[] => [...new Set(fieldMaps.flatMap((fields) => [...fields.keys()]))];
    if (fieldMaps.length === 0) throwUsageError('a field needs a schema. Add "graphql: { schema: FILE }"');
    for (const name of when.getLiterals('field') ?? throwUsageError('name a field, such as Query.user')) {
      const argumentNames =
        fieldMaps.findLast((fields) => fields.has(name))?.get(name) ??
        throwUsageError(`the schema has no field "${name}". ${formatSuggestion(name, getFieldNames())}`);
      const unknownArgument = argumentSelectors
        .map((selector) => selector.replace(/^arg:|\..*/g, ''))
        .find((arg) => !argumentNames.includes(arg));
      if (unknownArgument)
        throwUsageError(
          `${name} has no argument "${unknownArgument}". ${formatSuggestion(unknownArgument, argumentNames)}`,
        );
    }
  });
  if (stub.script ?? stub.plans.some(({ spec }) => spec.fault ?? spec.proxy))
    throwUsageError(
      'a fault, a proxy or a conversation applies to an entire request. Name an "operation" or a "path", and no "field"',
    );
}
