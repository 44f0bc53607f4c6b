import {
  isArray,
  isJsonObject,
  mapValues,
  getOwn,
  unwrapNumberLiterals,
  parseJsonValue,
  type JsonObject,
  stringifyJson,
} from '../../exchange/json-values.js';
import { formatMemberStep } from '../../exchange/selectors/member-step.js';
import { escapeRegex } from '../../stubs/conditions/regex.js';
import { coerceArray, type UntypedObject, coerceObject, coerceString } from '../imported-exchange.js';

// Translates WireMock's value patterns to stub conditions.

/** Prevents secrets from being written into conditions. `name` is the name of the field that is compared. */
export interface ConditionRedactor {
  /** Returns the condition that replaces `equalTo: value` if `value` is a secret, and otherwise `undefined`. */
  redactEquality(value: string, name: string): JsonObject | undefined;
  /** Returns `text`, or throws if it contains a secret. */
  assertNoSecret(text: string, name: string): string;
}

/** The request field that a pattern applies to. */
export interface PatternTarget {
  readonly selector: string;
  /** The field name, which may identify the value as a secret. */
  readonly name: string;
  readonly redactor: ConditionRedactor;
}

type PatternTranslator = (operand: unknown, pattern: UntypedObject, target: PatternTarget) => JsonObject;

export const PLACEHOLDER = /\$\{(json-unit|xmlunit)\./;
const OPTION_KEYS = ['caseInsensitive', 'ignoreArrayOrder', 'ignoreExtraElements', 'enablePlaceholders'];
const JSON_UNIT_CONDITIONS: Record<string, JsonObject> = {
  ignore: { present: true },
  'any-string': { ofType: 'string' },
  'any-number': { ofType: 'number' },
  'any-boolean': { ofType: 'boolean' },
};

/**
 * Anchors `regex`, because WireMock matches the entire value. The default flag lets `.` match a newline, as it does
 * there.
 */
export const createFullMatch = (regex: string, flags = 's'): JsonObject => ({ matches: `(?${flags})^(?:${regex})$` });

/** Combines `conditions` with AND. They are merged into one object, and repeated selectors are moved to `allOf`. */
export function combineConditions(conditions: readonly JsonObject[]): JsonObject {
  const entries = conditions.flatMap((condition) => Object.entries(condition));
  const repeatedEntries = entries.filter(
    ([selector], i) => selector === 'allOf' || entries.findIndex(([otherSelector]) => otherSelector === selector) < i,
  );
  const uniqueConditions = Object.fromEntries(entries.filter((entry) => !repeatedEntries.includes(entry)));
  return repeatedEntries.length > 0
    ? { ...uniqueConditions, allOf: repeatedEntries.map((entry) => Object.fromEntries([entry])) }
    : uniqueConditions;
}

const createTextTranslator =
  (createCondition: (text: string) => JsonObject): PatternTranslator =>
  (operand, _, { selector, name, redactor }) => ({
    [selector]: createCondition(redactor.assertNoSecret(coerceString(operand), name)),
  });

const VALUE_TRANSLATORS: Record<string, PatternTranslator> = {
  equalTo(operand, { caseInsensitive }, { selector, name, redactor }) {
    const text = coerceString(operand);
    // A stub's `equalTo` compares JSON and XML structurally and WireMock's compares text, so these cases need a regex.
    const comparesText =
      !!caseInsensitive || selector.startsWith('$') || (selector === 'body' && /^\s*[<{[]/.test(text));
    const createLiteralCondition = (): JsonObject =>
      comparesText
        ? createFullMatch(escapeRegex(redactor.assertNoSecret(text, name)), caseInsensitive ? 'i' : 's')
        : { equalTo: redactor.assertNoSecret(text, name) };
    return { [selector]: redactor.redactEquality(text, name) ?? createLiteralCondition() };
  },
  contains: createTextTranslator((text) => ({ matches: escapeRegex(text) })),
  doesNotContain: createTextTranslator((text) => ({ not: { matches: escapeRegex(text) } })),
  matches: createTextTranslator(createFullMatch),
  doesNotMatch: createTextTranslator((regex) => ({ not: createFullMatch(regex) })),
  absent: (operand, _, { selector }) => ({ [selector]: { present: operand === false } }),
  anything: () => ({}),
  and: (operand, _, target) =>
    combineConditions(coerceArray(operand).map((pattern) => translatePattern(pattern, target))),
  or: (operand, _, target) => ({ anyOf: coerceArray(operand).map((pattern) => translatePattern(pattern, target)) }),
  not: (operand, _, target) => ({ not: translatePattern(operand, target) }),
};

const BODY_TRANSLATORS: Record<string, PatternTranslator> = {
  equalToJson: translateEqualToJson,
  equalToXml(operand, _, { redactor }) {
    if (PLACEHOLDER.test(coerceString(operand))) throw new Error('it matches XML with placeholders');
    return { body: { equalTo: redactor.assertNoSecret(coerceString(operand), '') } };
  },
  matchesJsonPath(operand, _, target) {
    if (typeof operand === 'string')
      return translateJsonPath(target.redactor.assertNoSecret(operand, operand).replace(/(?<!\.)\.\[/g, '['));
    const { expression, ...pattern } = coerceObject(operand);
    return translatePattern(pattern, createNestedTarget(target, coerceString(expression)));
  },
  matchesXPath(operand, _, target) {
    if (typeof operand === 'string')
      return { [`xpath:${target.redactor.assertNoSecret(operand, operand)}`]: { present: true } };
    const { expression, ...pattern } = coerceObject(operand);
    // WireMock compares a selected element by its markup, which a stub condition can't do.
    if (!/(text\(\)|@[\w:.-]+)$/.test(coerceString(expression)))
      throw new Error('it compares an entire element by XPath');
    return translatePattern(pattern, createNestedTarget(target, `xpath:${coerceString(expression)}`));
  },
};

const createNestedTarget = ({ redactor }: PatternTarget, selector: string): PatternTarget => ({
  selector,
  name: /([\w-]+)\W*(?:text\(\))?$/.exec(selector)?.[1] ?? '',
  redactor,
});

/** Translates a WireMock pattern to stub conditions. Throws if it has no equivalent. */
export function translatePattern(definition: unknown, target: PatternTarget): JsonObject {
  const pattern = coerceObject(definition);
  const keys = Object.keys(pattern).filter((key) => !OPTION_KEYS.includes(key));
  return combineConditions(
    keys.map((key) => {
      const translate =
        getOwn(VALUE_TRANSLATORS, key) ?? (target.selector === 'body' ? getOwn(BODY_TRANSLATORS, key) : undefined);
      if (!translate) throw new Error(`it matches ${target.selector} by "${key}"`);
      return translate(pattern[key], pattern, target);
    }),
  );
}

/** Translates a bare `matchesJsonPath`. In WireMock, a filter tests the items of an array, but an object itself. */
function translateJsonPath(path: string): JsonObject {
  if (!/\[\s*\?/.test(path))
    return { [path]: { not: { oneOf: [{ present: false }, { equalTo: null }, { equalTo: [] }, { equalTo: {} }] } } };
  const [, parentPath, filter] = /^(\$(?:\.[\w-]+|\[\d+\])*)\[\?\(([^?]*)\)\]$/.exec(path) ?? [];
  if (!parentPath || !filter)
    throw new Error('its JSONPath has a filter that is not its last step, or follows a wildcard');
  const selfFilter = filter.replace(/'[^']*'|"[^"]*"|@/g, (token) => (token === '@' ? parentPath : token));
  return {
    anyOf: [
      { [parentPath]: { ofType: 'list' }, [`${parentPath}[?${filter}]`]: { present: true } },
      { [parentPath]: { ofType: 'object' }, [`$[?${selfFilter}]`]: { present: true } },
    ],
  };
}

export const parseJsonOperand = (operand: unknown): unknown =>
  typeof operand === 'string' ? parseJsonValue(operand) : unwrapNumberLiterals(operand);

function getMembers(value: unknown): readonly unknown[] {
  if (isArray(value)) return value;
  return isJsonObject(value) ? Object.values(value) : [];
}

const countDescendants = (value: unknown): number =>
  getMembers(value).reduce<number>((sum, member) => sum + 1 + countDescendants(member), 0);

/** Whether `value` is or contains an array of two or more items, which `ignoreArrayOrder` would affect. */
export const hasMultiItemArray = (value: unknown): boolean =>
  (isArray(value) && value.length > 1) || getMembers(value).some(hasMultiItemArray);

const hasDuplicateItems = (value: unknown): boolean =>
  (isArray(value) && new Set(value.map((item) => stringifyJson(item))).size < value.length) ||
  getMembers(value).some(hasDuplicateItems);

function translateEqualToJson(
  operand: unknown,
  { ignoreArrayOrder, ignoreExtraElements }: UntypedObject,
  { redactor }: PatternTarget,
): JsonObject {
  const json = parseJsonOperand(operand);
  if (json === undefined) throw new Error('its "equalToJson" is not valid JSON');
  if (stringifyJson(json).includes('"$file":'))
    throw new Error('its JSON has the key "$file", which a stub would treat as a file reference');
  // Returns the condition for a JsonUnit placeholder or a secret, and `undefined` for a literal.
  const translateSpecialValue = (value: unknown, name: string): JsonObject | undefined => {
    if (typeof value === 'object') return undefined;
    const [, kind, placeholderArgument = ''] = /^\$\{json-unit\.([\w-]+)\}(.*)/s.exec(coerceString(value)) ?? [];
    if (!kind) return redactor.redactEquality(coerceString(value), name);
    const condition =
      kind === 'regex'
        ? { ofType: 'string', ...createFullMatch(placeholderArgument) }
        : getOwn(JSON_UNIT_CONDITIONS, kind);
    if (!condition) throw new Error(`it has the placeholder json-unit.${kind}`);
    return condition;
  };
  const isLiteral = (value: unknown, name: string): boolean => {
    if (isJsonObject(value)) return Object.entries(value).every(([key, member]) => isLiteral(member, key));
    if (isArray(value)) return value.every((item) => isLiteral(item, name));
    return !translateSpecialValue(value, name);
  };
  // With `includes`, one item could satisfy two equal expected items, so an array with duplicates is compared in order.
  const isUnordered = !!ignoreArrayOrder && hasMultiItemArray(json) && !hasDuplicateItems(json);
  if (!ignoreExtraElements && !isUnordered && isLiteral(json, '')) return { body: { equalTo: json } };

  const toSubsetPattern = (value: unknown, name: string): unknown => {
    if (isJsonObject(value)) return mapValues(value, toSubsetPattern);
    if (isArray(value)) return value.map((item) => toSubsetPattern(item, name));
    return translateSpecialValue(value, name) ?? value;
  };
  const toLeafConditions = (value: unknown, name: string, path: string): JsonObject[] => {
    if (typeof value !== 'object' || value === null)
      return [{ [path]: translateSpecialValue(value, name) ?? { equalTo: value } }];
    if (countDescendants(value) === 0) return [{ [path]: { ofType: isArray(value) ? 'list' : 'object' } }];
    return isArray(value)
      ? value.flatMap((item, i) => toLeafConditions(item, name, `${path}[${i}]`))
      : Object.entries(value).flatMap(([key, member]) => toLeafConditions(member, key, path + formatMemberStep(key)));
  };
  const usesIncludes = isUnordered || (!hasMultiItemArray(json) && Boolean(ignoreArrayOrder));
  const conditions = usesIncludes
    ? [{ body: { includes: toSubsetPattern(json, '') } }]
    : toLeafConditions(json, '', '$');
  // A body that includes all of `json` and has the same number of descendants is equal to it.
  return combineConditions(
    ignoreExtraElements ? conditions : [...conditions, { '$..*': { count: countDescendants(json) } }],
  );
}
