import { Body } from '../../exchange/body.js';
import type { Field } from '../../exchange/field.js';
import {
  isArray,
  isJsonObject,
  toNumber,
  getOwn,
  unwrapNumberLiterals,
  toText,
  type JsonObject,
} from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath, mapWithKeyPath } from '../../input/validation-error.js';
import { findTypoCorrection, formatSuggestion } from '../../input/value-parsers.js';
import { toCanonicalText } from '../../matching/canonical/canonical-form.js';
import { createFingerprintPlaceholder, isFingerprint, getPlaceholderName } from '../../redaction/placeholder.js';
import type { FileResolver } from '../language/file-resolver.js';
import { isEqual, normalizeValue } from './equality.js';
import { compileRegex, compileWildcards } from './regex.js';

/** One value that a selector found. */
export interface SelectedValue {
  readonly value: unknown;
  /** The source is untyped text, such as a query string, so `"5"` may equal 5. */
  readonly isLoose: boolean;
  /** Set only for the `body` selector: the body's text. */
  readonly text?: string;
  /** Set only for the `body` selector: the root of the parsed body. */
  readonly root?: Field;
}

/** Tests the list of all values that a selector found. */
export type Predicate = (selection: readonly SelectedValue[]) => boolean;
type ValueTest = (selected: SelectedValue) => boolean;

/** Compiles a condition with no operator, for a selector where that isn't plain equality, such as a path pattern. */
export type StringMatcherFactory = (text: string) => ValueTest;

interface OperatorContext {
  readonly files: FileResolver;
  readonly compileString?: StringMatcherFactory;
}

type Operator = (operand: unknown, context: OperatorContext) => Predicate;

/** Creates an operator that matches if any selected value passes, as for a repeated field. */
const createValueOperator =
  (compile: (operand: unknown, context: OperatorContext) => ValueTest): Operator =>
  (operand, context) => {
    const test = compile(operand, context);
    return (selection) => selection.some(test);
  };

type Comparable = number | bigint | string;

const isComparable = (value: unknown): value is Comparable =>
  typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';

/** Creates an operator that compares numerically if its operand is a number, and otherwise as strings. */
const createComparisonOperator = (compare: (value: Comparable, limit: Comparable) => boolean): Operator =>
  createValueOperator((operand) => {
    const limit =
      toNumber(operand) ??
      (typeof operand === 'string' ? operand : throwUsageError('expected a number, or a string such as a date'));
    return ({ value }) => {
      const actual = typeof limit === 'string' ? value : toNumber(value);
      return isComparable(actual) && compare(actual, limit);
    };
  });

/** Creates a prefix or suffix operator, which compares the characters of a string or the items of a list. */
const createAffixOperator = (method: 'startsWith' | 'endsWith'): Operator =>
  createValueOperator((operand) => (selected) => {
    if (!isArray(selected.value)) return getSearchText(selected)[method](toText(operand));
    const items = [operand].flat();
    return isEqual(
      method === 'startsWith' ? selected.value.slice(0, items.length) : selected.value.slice(-items.length),
      items,
      selected.isLoose,
    );
  });

const compileAnyOf: Operator = (operand, context) => {
  const predicates = compileConditionList(operand, context);
  return (selection) => predicates.some((predicate) => predicate(selection));
};

const TYPES = ['string', 'number', 'boolean', 'list', 'object'];

function getTypeName(value: unknown): string {
  if (value === null) return 'null';
  if (isArray(value)) return 'list';
  return typeof value === 'bigint' ? 'number' : typeof value;
}

const OPERATORS: Record<string, Operator> = {
  equalTo: createValueOperator(compileEqualTo),
  equivalentTo: createValueOperator(
    (operand) =>
      ({ value, isLoose }) =>
        normalizeValue(value, isLoose) === normalizeValue(operand, isLoose),
  ),
  oneOf: compileAnyOf,
  lessThan: createComparisonOperator((value, limit) => value < limit),
  atMost: createComparisonOperator((value, limit) => value <= limit),
  moreThan: createComparisonOperator((value, limit) => value > limit),
  atLeast: createComparisonOperator((value, limit) => value >= limit),
  contains: createValueOperator((operand, context) => {
    const includesSubset = compileSubset(operand, context);
    const includesItems = compileSubset([operand].flat(), context);
    return (selected) => {
      // A string operand searches the text of a body, even if the body is a JSON array.
      const searchesBodyText = selected.text !== undefined && typeof operand === 'string';
      if (isArray(selected.value) && !searchesBodyText) return includesItems(selected);
      return typeof operand === 'object' ? includesSubset(selected) : getSearchText(selected).includes(toText(operand));
    };
  }),
  startsWith: createAffixOperator('startsWith'),
  endsWith: createAffixOperator('endsWith'),
  like: createValueOperator((operand) => createRegexTest(compileWildcards(requireString(operand)))),
  matches: createValueOperator((operand) => createRegexTest(compileRegex(requireString(operand)))),
  includes: createValueOperator(compileSubset),
  ofType: createValueOperator((operand) => {
    if (!TYPES.includes(requireString(operand)))
      throwUsageError(`"${toText(operand)}" is not a type. ${formatSuggestion(toText(operand), TYPES)}`);
    return ({ value }) => getTypeName(value) === operand;
  }),
  present: (operand) => {
    const expected = requireBoolean(operand);
    return (selection) => selection.length > 0 === expected;
  },
  empty: (operand) => {
    const expected = requireBoolean(operand);
    return (selection) => selection.every(({ value }) => ['', '[]', '{}'].includes(toText(value))) === expected;
  },
  count: (operand, { files }) => {
    if (typeof operand !== 'object' && toNumber(operand) === undefined)
      throwUsageError('expected a number, or a condition on one');
    const predicate = compileCondition(operand, { files });
    return (selection) => {
      const singleValue = selection.length === 1 ? selection[0]?.value : undefined;
      return predicate([{ value: isArray(singleValue) ? singleValue.length : selection.length, isLoose: true }]);
    };
  },
  not: (operand, context) => {
    const predicate = compileCondition(operand, context);
    return (selection) => !predicate(selection);
  },
  anyOf: compileAnyOf,
  allOf: (operand, context) => combinePredicates(compileConditionList(operand, context)),
};

/** Operator names from other tools, each with the wsrec operator to suggest in the error message. */
const FOREIGN_OPERATOR_NAMES: Record<string, string> = {
  greaterThan: 'moreThan',
  gt: 'moreThan',
  gte: 'atLeast',
  lt: 'lessThan',
  lte: 'atMost',
  eq: 'equalTo',
  equals: 'equalTo',
  greaterThanOrEqual: 'atLeast',
  lessThanOrEqual: 'atMost',
  notEqualTo: 'not',
  regex: 'matches',
  exists: 'present',
  absent: 'present',
  in: 'oneOf',
};

const OPERATOR_NAMES = Object.keys(OPERATORS);
/** Only these are checked for typos: a short name is too similar to ordinary data keys. */
const LONG_OPERATOR_NAMES = OPERATOR_NAMES.filter((name) => name.length > 6);

/** Compiles a literal value, a list of alternatives, or an object of operators that must all match. */
export function compileCondition(condition: unknown, context: OperatorContext): Predicate {
  const spec = resolveFileReference(condition, context);
  // A value from `$file` is always a literal.
  const isInline = spec === condition;
  if (isInline && isArray(spec)) return compileAnyOf(spec, context);
  if (!isInline || !isJsonObject(spec) || !hasOperatorKeys(spec)) {
    const test = context.compileString ? context.compileString(requireString(spec)) : compileEqualTo(spec);
    return (selection) => selection.some(test);
  }
  return combinePredicates(
    Object.entries(spec).map(([name, operand]) =>
      withKeyPath(name, () => {
        const operator = getOwn(OPERATORS, name) ?? throwUsageError(describeUnknownOperator(name));
        return operator(resolveFileReference(operand, context), context);
      }),
    ),
  );
}

/** Misspelled and foreign operators count too, so that they cause a validation error and are not matched as data. */
export const hasOperatorKeys = (spec: JsonObject): boolean =>
  Object.keys(spec).some(
    (name) =>
      OPERATOR_NAMES.includes(name) ||
      getOwn(FOREIGN_OPERATOR_NAMES, name) ||
      (name.length > 5 && findTypoCorrection(name, LONG_OPERATOR_NAMES)),
  );

export const describeUnknownOperator = (name: string): string =>
  `"${name}" is not an operator. ${formatSuggestion(getOwn(FOREIGN_OPERATOR_NAMES, name) ?? name, OPERATOR_NAMES)}`;

const resolveFileReference = (spec: unknown, { files }: OperatorContext): unknown =>
  isJsonObject(spec) && typeof spec.$file === 'string' ? unwrapNumberLiterals(files.readValue(spec.$file)) : spec;

const combinePredicates =
  (predicates: readonly Predicate[]): Predicate =>
  (selection) =>
    predicates.every((predicate) => predicate(selection));

const compileConditionList = (operand: unknown, context: OperatorContext): Predicate[] =>
  isArray(operand) && operand.length > 0
    ? mapWithKeyPath(operand, (item) => compileCondition(item, context))
    : throwUsageError('expected a non-empty list. To match an empty list, write "empty: true"');

const requireString = (operand: unknown): string =>
  typeof operand === 'object' || operand === undefined ? throwUsageError('expected a string') : toText(operand);

const requireBoolean = (operand: unknown): boolean =>
  typeof operand === 'boolean' ? operand : throwUsageError('expected true or false');

const getSearchText = ({ text, value }: SelectedValue): string => text ?? toText(value);

const createRegexTest =
  (regex: { test(text: string): boolean }): ValueTest =>
  (selected) =>
    regex.test(getSearchText(selected));

function compileEqualTo(operand: unknown): ValueTest {
  if (typeof operand === 'string' && isFingerprint(operand))
    return ({ value }) =>
      value === operand || createFingerprintPlaceholder(getPlaceholderName(operand), toText(value)) === operand;
  // A string operand that is a JSON or XML document equals that document in any formatting.
  const document = typeof operand === 'string' && /^\s*[<{[]/.test(operand) && new Body(Buffer.from(operand)).document;
  const canonicalForm = document && toCanonicalText(document.root, new Map());
  return ({ value, isLoose, text, root }) =>
    root && typeof operand === 'string'
      ? text === operand || value === operand || (!!canonicalForm && toCanonicalText(root, new Map()) === canonicalForm)
      : isEqual(value, operand, isLoose);
}

/** Matches an object that has all members of `operand`, or a list that has all its items in any order. */
function compileSubset(operand: unknown, context: OperatorContext): ValueTest {
  if (isArray(operand)) {
    const predicates = mapWithKeyPath(operand, (item) => compileSubsetMember(item, context));
    return ({ value, isLoose }) =>
      isArray(value) && predicates.every((predicate) => value.some((item) => predicate([{ value: item, isLoose }])));
  }
  if (!isJsonObject(operand)) return compileEqualTo(operand);
  const members = Object.entries(operand).map(([name, memberSpec]) => ({
    name,
    predicate: withKeyPath(name, () => compileSubsetMember(memberSpec, context)),
  }));
  return ({ value, isLoose }) =>
    isJsonObject(value) &&
    members.every(({ name, predicate }) => predicate(name in value ? [{ value: getOwn(value, name), isLoose }] : []));
}

/** Inside a subset, `{ count: 3 }` is data if the selected value has a `count` member, and otherwise a condition. */
function compileSubsetMember(spec: unknown, { files }: OperatorContext): Predicate {
  const matchesAsData = compileSubset(spec, { files });
  const names = isJsonObject(spec) ? Object.keys(spec) : [];
  const hasOnlyOperatorKeys = names.length > 0 && names.every((name) => OPERATOR_NAMES.includes(name));
  if (!hasOnlyOperatorKeys) return (selection) => selection.some(matchesAsData);
  let matchesAsCondition: Predicate;
  try {
    matchesAsCondition = compileCondition(spec, { files });
  } catch (error) {
    // An invalid operand of `count`, `present` or `empty` can only be data. One of `matches` is an invalid regex.
    if (names.some((name) => !['count', 'present', 'empty'].includes(name))) throw error;
    return (selection) => selection.some(matchesAsData);
  }
  return (selection) =>
    selection.some(({ value }) => isJsonObject(value) && names.every((name) => name in value))
      ? selection.some(matchesAsData)
      : matchesAsCondition(selection);
}
