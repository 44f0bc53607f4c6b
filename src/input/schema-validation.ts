import { z } from 'zod';
import { getErrorMessage } from '../exchange/errors.js';
import { type KeyPath, type ValidationIssue, createIssue, ValidationError, formatKeyPath } from './validation-error.js';
import { parseBoolean, parseNonEmptyText, formatSuggestion } from './value-parsers.js';

const TYPE_DESCRIPTIONS: Record<string, string> = {
  array: 'a list, such as [a, b]',
  object: 'keys with values',
  record: 'keys with values',
  string: 'text',
  number: 'a number',
  boolean: 'true or false',
};

/** Extends the schema `input` with a parser from value-parsers.ts, so that files and flags accept the same values. */
export function withParser<Input extends z.ZodType<string | number | boolean>, Value>(
  input: Input,
  parse: (text: string) => Value,
): z.ZodPipe<Input, z.ZodTransform<Value, z.output<Input>>> {
  return input.transform((value, context): Value => {
    try {
      return parse(String(value));
    } catch (error) {
      context.addIssue({ code: 'custom', message: getErrorMessage(error) });
      return z.NEVER;
    }
  });
}

export const textSchema = withParser(z.string(), parseNonEmptyText);
export const numericSchema = z.union([z.number(), z.string()]);
export const booleanSchema = withParser(z.union([z.boolean(), z.string()]), parseBoolean);

/** An `unrecognized_keys` issue does not list the allowed keys, so they are passed to `convertIssue` in its message. */
const listAllowedKeys: z.core.$ZodErrorMap = ({ code, inst }) =>
  code === 'unrecognized_keys' && inst instanceof z.ZodObject ? Object.keys(inst.shape).join(' ') : undefined;

/** Returns `value` as parsed by `schema`, or throws a `ValidationError` that lists every issue. */
export function validateInput<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> {
  const result = schema.safeParse(value, { reportInput: true, error: listAllowedKeys });
  if (result.success) return result.data;
  throw new ValidationError(result.error.issues.flatMap((issue) => convertIssue(issue, [])));
}

function convertIssue(issue: z.core.$ZodIssue, parentPath: KeyPath): ValidationIssue[] {
  const path = [...parentPath, ...issue.path];
  const createIssues = (problem: string): ValidationIssue[] => [
    { path, formatMessage: (fullPath) => `${formatKeyPath(fullPath) || 'it'} ${problem}` },
  ];
  switch (issue.code) {
    case 'unrecognized_keys': {
      const allowedKeys = issue.message.split(' ').filter((key) => key !== '$schema');
      return issue.keys.map((key) => ({
        path: [...path, key],
        formatMessage(fullPath: KeyPath) {
          const location = fullPath.length > 1 ? ` in ${formatKeyPath(fullPath.slice(0, -1))}` : '';
          return `unknown key "${key}"${location}. ${formatSuggestion(key, allowedKeys)}`;
        },
      }));
    }
    case 'invalid_type':
      if (issue.input === undefined) return createIssues('is missing.');
      return createIssues(`must be ${TYPE_DESCRIPTIONS[issue.expected] ?? issue.expected}.${getHint(issue, path)}`);
    case 'invalid_value':
      return [
        createIssue(
          path,
          `"${String(issue.input)}" is not known. ${formatSuggestion(String(issue.input), issue.values.map(String))}`,
        ),
      ];
    case 'invalid_union': {
      // Report the issues of the first branch that accepts the input's type, which is the branch the user intended.
      const branchTypes = issue.errors.map((issues) => getExpectedTypes(issues));
      const intendedIssues = issue.errors[branchTypes.indexOf(undefined)];
      if (intendedIssues) return intendedIssues.flatMap((branchIssue) => convertIssue(branchIssue, path));
      if (issue.input === undefined) return createIssues('is missing.');
      const expectedTypes = [...new Set(branchTypes.flat())];
      const expectsScalar = expectedTypes.every((type) => !/list|keys/.test(type ?? ''));
      return createIssues(
        `must be ${expectsScalar ? 'a single value' : expectedTypes.join(', or ')}.${getHint(issue, path)}`,
      );
    }
    case 'too_small':
      return createIssues(issue.origin === 'array' ? "can't be empty." : `must be at least ${String(issue.minimum)}.`);
    case 'invalid_key':
      return [createIssue(path, issue.issues[0]?.message ?? issue.message)];
    default:
      return [createIssue(path, issue.message)];
  }
}

/** Returns the types that a union branch expects, given its issues, or `undefined` if the input has one of them. */
function getExpectedTypes([issue]: readonly z.core.$ZodIssue[]): string[] | undefined {
  if (issue?.path.length !== 0) return undefined;
  if (issue.code === 'invalid_type') return [TYPE_DESCRIPTIONS[issue.expected] ?? issue.expected];
  if (issue.code === 'invalid_value' && typeof issue.input !== typeof issue.values[0]) return issue.values.map(String);
  const branchTypes = issue.code === 'invalid_union' ? issue.errors.map(getExpectedTypes) : [undefined];
  return branchTypes.every((types) => types !== undefined) ? branchTypes.flat() : undefined;
}

function getHint(issue: z.core.$ZodIssue, path: KeyPath): string {
  if (typeof issue.input !== 'object' || issue.input === null) return '';
  if (path.at(-1) === 'body') return ' For a list or an object, use "json".';
  // YAML parses an unquoted list item such as `header: name` as a mapping.
  const isParsedAsMapping =
    issue.code === 'invalid_type' && issue.expected === 'string' && typeof path.at(-1) === 'number';
  return isParsedAsMapping ? ' Leave out the space after ":", or put it in quotes.' : '';
}
