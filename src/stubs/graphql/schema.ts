import { buildASTSchema, GraphQLError, type GraphQLSchema, parse, Source, validate, validateSchema } from 'graphql';
import { validateSDL } from 'graphql/validation/validate.js';
import { throwUsageError } from '../../input/validation-error.js';

const formatErrors = (errors: readonly GraphQLError[], name: string): string[] =>
  errors.map(({ locations, message }) => `${name}${locations?.[0] ? `:${locations[0].line}` : ''}: ${message}`);

/** Builds a schema from SDL, or throws a `UsageError` that lists each error with its line number. */
export function parseSchema(text: string, name: string): GraphQLSchema {
  const rejectErrors = (errors: readonly GraphQLError[]): void => {
    if (errors.length > 0) throwUsageError(formatErrors(errors, name).join('\n'));
  };
  try {
    const document = parse(new Source(text, name));
    rejectErrors(validateSDL(document));
    const schema = buildASTSchema(document, { assumeValidSDL: true });
    rejectErrors(validateSchema(schema));
    return schema;
  } catch (error) {
    if (error instanceof GraphQLError) rejectErrors([error]);
    throw error;
  }
}

/** Validates the operations in `text` against `schema`, and returns each error with its line number. */
export function validateDocument(schema: GraphQLSchema, text: string, name: string): string[] {
  try {
    return formatErrors(validate(schema, parse(text)), name);
  } catch (error) {
    if (error instanceof GraphQLError) return formatErrors([error], name);
    throw error;
  }
}
