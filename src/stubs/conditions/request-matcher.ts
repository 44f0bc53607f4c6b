import type { Body } from '../../exchange/body.js';
import { type Field, NO_FIELDS } from '../../exchange/field.js';
import { toCamelCase } from '../../exchange/protobuf/descriptors.js';
import { compileSelector } from '../../exchange/selectors/selector.js';
import { isJsonObject, toArray, getOwn, getFieldValue, type JsonObject } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath, mapWithKeyPath } from '../../input/validation-error.js';
import { findTypoCorrection } from '../../input/value-parsers.js';
import type { CompileContext } from '../language/compile-context.js';
import { getProtocol, type Subject } from '../invocation/incoming-request.js';
import { withMessageRepresentations } from './message-representations.js';
import {
  type StringMatcherFactory,
  compileCondition,
  type SelectedValue,
  hasOperatorKeys,
  describeUnknownOperator,
} from './operators.js';
import { compilePath, compilePathRegex, type PathMatcher } from './path.js';
import { getUpstreamName } from '../../exchange/routing/named-origin.js';

type ConditionContext = Pick<CompileContext, 'files' | 'namespaces'>;
type ValueFinder = (subject: Subject, captures: readonly Field[]) => readonly SelectedValue[];

/** One selector with its condition. */
export interface SelectorCheck {
  readonly selector: string;
  /** The condition before compilation. */
  readonly condition: unknown;
  readonly readsBody: boolean;
  readonly find: ValueFinder;
  /** Set for the combinators `not`, `anyOf` and `allOf`. */
  readonly operands?: readonly RequestMatcher[];
  matches(subject: Subject, captures: readonly Field[]): boolean;
}

const toSelection = (value: string | undefined): SelectedValue[] => (value ? [{ value, isLoose: true }] : []);

/** The selectors that conditions handle themselves. All others go through `compileFinder`. */
const BUILT_IN_FINDERS: Record<string, ValueFinder> = {
  method: ({ request }) => toSelection(request.method),
  path: ({ request }) => toSelection(request.path),
  target: ({ request }) => toSelection(request.target),
  cassette: ({ request }) => toSelection(request.scope),
  upstream: ({ request }) => toSelection(getUpstreamName(request.origin)),
  // A gRPC method also matches by its fully qualified name.
  operation: ({ operation, schemaOperation, request }) => [
    ...toSelection(operation),
    ...toSelection(schemaOperation === operation ? undefined : schemaOperation),
    ...toSelection(getProtocol(request) === 'grpc' ? request.path.slice(1) : undefined),
  ],
  field: ({ field }) => toSelection(field?.name),
};

/** The selectors for which a condition with no operator isn't plain equality. */
const STRING_MATCHERS: Record<string, StringMatcherFactory> = {
  method: (method) => {
    if (!/^[A-Za-z][\w-]*$/.test(method))
      throwUsageError(`"${method}" is not a method. Specify one method or a list, or omit the key to match any`);
    const expected = method.toUpperCase();
    return ({ value }) => value === expected;
  },
  path: (pattern) => {
    const matchPath = compilePath(pattern);
    return ({ value }) => matchPath(String(value)) !== undefined;
  },
};

const COMBINATORS: Record<string, (results: readonly boolean[]) => boolean> = {
  not: (results) => !results.includes(true),
  anyOf: (results) => results.includes(true),
  allOf: (results) => !results.includes(false),
};

const HEAD_SELECTOR = /^(method|path|target|cassette|upstream|operation|field)$|^(header|query|cookie|path|arg):/;
const NAMED_SELECTOR_KINDS = ['header', 'query', 'cookie', 'form', 'arg'];
const SELECTOR_KINDS = [...Object.keys(BUILT_IN_FINDERS), 'body', ...NAMED_SELECTOR_KINDS, 'anyOf', 'allOf'];

/** The compiled `when` of a stub or a filter. All checks must pass; those that read the body run last. */
export class RequestMatcher {
  readonly checks: readonly SelectorCheck[];
  readonly readsBody: boolean;
  readonly #pathMatchers: readonly PathMatcher[];
  /** A fast path, set if the only conditions are one `path` string and at most one `method`. */
  readonly #exactMatch: { readonly method: string | undefined; readonly path: string } | undefined;

  constructor(
    readonly spec: JsonObject,
    context: ConditionContext,
  ) {
    this.checks = Object.entries(spec)
      .map(([selector, condition]) => withKeyPath(selector, () => compileCheck(selector, condition, context)))
      .sort((a, b) => Number(a.readsBody) - Number(b.readsBody));
    this.readsBody = this.checks.some(({ readsBody }) => readsBody);
    const { path, method, ...otherConditions } = spec;
    const isExact =
      typeof path === 'string' && typeof (method ?? '') === 'string' && Object.keys(otherConditions).length === 0;
    this.#exactMatch = isExact ? { path, method: (method as string | undefined)?.toUpperCase() } : undefined;
    const pathMatchers =
      isJsonObject(path) && typeof path.matches === 'string'
        ? [compilePathRegex(path.matches)]
        : (this.getLiterals('path') ?? []).filter((pattern) => pattern.includes(':')).map(compilePath);
    const operands = this.checks.flatMap((check) => check.operands ?? []);
    this.#pathMatchers = [...pathMatchers, ...operands.flatMap((operand) => operand.#pathMatchers)];
  }

  /** Returns the strings that the condition on `selector` allows, if it is only a string or a list of strings. */
  getLiterals(selector: string): readonly string[] | undefined {
    const values = toArray(this.spec[selector]);
    return values.length > 0 && values.every((value) => typeof value === 'string') ? values : undefined;
  }

  /** Returns the path parameters from the first path pattern that matches, or else those of the service schema. */
  getCaptures({ request, captures: schemaCaptures = NO_FIELDS }: Subject): readonly Field[] {
    for (const matchPath of this.#pathMatchers) {
      const captures = matchPath(request.path);
      if (captures) return captures;
    }
    return schemaCaptures;
  }

  /** @param skipsBody whether to skip the checks that read the body, which may not have arrived yet */
  matches(subject: Subject, captures = this.getCaptures(subject), skipsBody = false): boolean {
    const { method, path } = subject.request;
    if (this.#exactMatch?.path === path && (this.#exactMatch.method ?? method) === method) return true;
    for (const check of this.checks)
      if (!(skipsBody && check.readsBody) && !check.matches(subject, captures)) return false;
    return true;
  }
}

function compileCheck(selector: string, condition: unknown, context: ConditionContext): SelectorCheck {
  const combine = getOwn(COMBINATORS, selector);
  if (combine) {
    const operands = mapWithKeyPath(
      condition,
      (operand) =>
        new RequestMatcher(
          isJsonObject(operand) ? operand : throwUsageError('expected selectors with conditions'),
          context,
        ),
    );
    return {
      selector,
      condition,
      readsBody: operands.some(({ readsBody }) => readsBody),
      find: () => [],
      operands,
      matches: (subject, captures) => combine(operands.map((operand) => operand.matches(subject, captures))),
    };
  }

  const find =
    getOwn(BUILT_IN_FINDERS, selector) ??
    withMessageRepresentations(selector, condition, compileFinder(selector, context));
  const [unknownKey] = isJsonObject(condition) && !hasOperatorKeys(condition) ? Object.keys(condition) : [];
  // If the selector can't yield an object, the condition's keys must have been meant as operators.
  const canSelectObject = /^(body$|\$|arg:)/.test(selector);
  if (unknownKey && unknownKey !== '$file' && !canSelectObject) throwUsageError(describeUnknownOperator(unknownKey));
  const predicate = compileCondition(condition, {
    files: context.files,
    compileString: getOwn(STRING_MATCHERS, selector),
  });
  const matchFullPath =
    selector === 'path' &&
    isJsonObject(condition) &&
    typeof condition.matches === 'string' &&
    compilePathRegex(condition.matches);
  return {
    selector,
    condition,
    readsBody: !HEAD_SELECTOR.test(selector),
    find,
    matches: (subject, captures) =>
      predicate(find(subject, captures)) && (!matchFullPath || !!matchFullPath(subject.request.path)),
  };
}

/** Compiles `selector` into a function that returns its values in a subject. */
export function compileFinder(selector: string, { namespaces }: Pick<ConditionContext, 'namespaces'>): ValueFinder {
  if (selector.startsWith('arg:')) {
    const keys = selector.slice('arg:'.length).split('.');
    return ({ field }) => {
      const value = keys.reduce<unknown>(
        (parent, key) => (isJsonObject(parent) ? getOwn(parent, key) : undefined),
        field?.args,
      );
      return value === undefined ? [] : [{ value, isLoose: true }];
    };
  }
  const [kind = ''] = /^[A-Za-z]+/.exec(selector) ?? [];
  const suggestion = kind && kind !== 'xpath' && findTypoCorrection(kind, SELECTOR_KINDS);
  if (suggestion && suggestion !== kind) {
    const nameSuffix = NAMED_SELECTOR_KINDS.includes(suggestion) && !selector.includes(':') ? ':NAME' : '';
    throwUsageError(
      `"${selector}" is not a selector. Did you mean "${selector.replace(kind, suggestion)}${nameSuffix}"?`,
    );
  }

  const compiledSelector = compileSelector(selector, namespaces);
  // A gRPC field can be named in snake_case or camelCase.
  const camelCaseSelector =
    selector.startsWith('$') && selector.includes('_') ? compileSelector(toCamelCase(selector)) : undefined;
  return ({ request, toJsonMapping }, captures) => {
    const isGrpc = getProtocol(request) === 'grpc' || !!toJsonMapping;
    let fields = compiledSelector.select(request, captures);
    if (isGrpc && camelCaseSelector && fields.length === 0) fields = camelCaseSelector.select(request);
    const { body } = request;
    // Only JSON values have reliable types. gRPC is excluded, since it represents 64-bit integers as strings.
    const isLoose = isGrpc || !(selector.startsWith('$') || (selector === 'body' && body.document.format === 'json'));
    return fields.map((field) =>
      selector === 'body'
        ? { value: getFieldValue(field), isLoose, text: getSearchableText(body), root: field }
        : { value: getFieldValue(field), isLoose },
    );
  };
}

/** Returns the body's text. For a multipart body with binary parts, that is the part headers and the text parts. */
function getSearchableText(body: Body): string | undefined {
  const { sections } = body.document;
  if (!sections || (body.text && !body.text.isFallback)) return body.text?.value;
  const { bytes } = body;
  const chunks = sections.map(
    (section, i) =>
      bytes.toString('utf8', sections[i - 1]?.end, section.start) + (getSearchableText(section.body) ?? ''),
  );
  return chunks.join('') + bytes.toString('utf8', sections.at(-1)?.end);
}
