import type * as JsonP3 from 'json-p3';
import type * as JsonPathPlus from 'jsonpath-plus';
import type * as Re2 from 're2js';
import { getErrorMessage } from '../errors.js';
import type { Field } from '../field.js';
import { lazyRequire } from '../caching/lazy.js';
import { memoize } from '../caching/memoize.js';
import { toValue } from '../syntax/json.js';

const loadJsonP3 = lazyRequire<typeof JsonP3>('json-p3');
const loadJsonPathPlus = lazyRequire<typeof JsonPathPlus>('jsonpath-plus');
const loadRe2 = lazyRequire<typeof Re2>('re2js');

export type Filter = (child: Field, root: Field) => boolean;

const STRING_METHOD_CALLS = /\.(includes|startsWith|endsWith)\(/g;
const ROOT_IDENTIFIER = /(?<![\w.$])\$/;
/** Syntax specific to jsonpath-plus: enclosing parentheses, or JavaScript operators and members. */
const SCRIPT_SYNTAX = /^\s*\([^]*\)\s*$|[=!]==|\.length\b|\.(includes|startsWith|endsWith)\(/;
/**
 * Syntax that jsonpath-plus lacks: functions, wildcards, descendants, nested filters, slices, negative indexes, bare
 * `@`.
 */
const STANDARD_ONLY_SYNTAX = /(?<![\w.])[a-z]+\(|[.[]\s*\*|\.\.|\[\s*[-?]|\[[\d\s]*:|@[=!<>]/;
const CALL_OR_ASSIGNMENT = /[\w\])]\s*\(|(?<![=!<>])=(?!=)/;

/**
 * Compiles the filter `expression` that follows a `?`. If it is invalid, returns a description of what was expected.
 * The dialect affects the result: in RFC 9535, `@.a` tests for existence, and `1` never equals `'1'`.
 *
 * @param code `expression` with its string literals emptied, for detecting the dialect
 */
export function compileFilter(expression: string, code: string): Filter | string {
  const prefersScript = SCRIPT_SYNTAX.test(code) && !STANDARD_ONLY_SYNTAX.test(code) && !ROOT_IDENTIFIER.test(code);
  const dialects = prefersScript
    ? [compileScriptFilter, compileStandardFilter]
    : [compileStandardFilter, compileScriptFilter];
  let expected = '';
  for (const compile of dialects) {
    const filter = compile(expression, code);
    if (typeof filter !== 'string') return filter;
    expected ||= filter;
  }
  return expected;
}

function compileScriptFilter(expression: string, code: string): Filter | string {
  if (CALL_OR_ASSIGNMENT.test(code.replace(STRING_METHOD_CALLS, '.test+(')))
    return "a comparison: a filter can call RFC 9535's functions, or includes, startsWith and endsWith, and runs no other code";
  const evaluateFilter = (json: unknown[], ignoreEvalErrors: boolean): unknown[] =>
    loadJsonPathPlus().JSONPath({ path: `$[?(${expression})]`, json, eval: 'safe', ignoreEvalErrors });
  try {
    evaluateFilter([{}], false);
  } catch (error) {
    // These errors come from fields that the empty test document lacks. Any other means that the filter is invalid.
    if (!/Cannot read properties|is not a function|Invalid function/.test(getErrorMessage(error)))
      return `a valid filter (${getErrorMessage(error)})`;
  }
  return (child) => evaluateFilter([toValue(child)], true).length > 0;
}

function compileStandardFilter(expression: string, code: string): Filter | string {
  let segment: JsonP3.JSONPathQuery['segments'][number] | undefined;
  try {
    environment ??= createEnvironment();
    [segment] = environment.compile(`$[?${expression}]`).segments;
  } catch (error) {
    return `a valid filter (${getErrorMessage(error)})`;
  }
  const { JSONPathNode } = loadJsonP3();
  const readsRoot = ROOT_IDENTIFIER.test(code);
  const roots = new WeakMap<Field, JsonP3.JSONValue>();
  return (child, root) => {
    if (readsRoot && !roots.has(root)) roots.set(root, toValue(root) as JsonP3.JSONValue);
    const parent = new JSONPathNode([toValue(child) as JsonP3.JSONValue], [], roots.get(root));
    return !!segment?.resolve([parent]).length;
  };
}

let environment: JsonP3.JSONPathEnvironment | undefined;

/**
 * Implements `match` and `search` with RE2, in linear time, because the text and the pattern may come from a request.
 */
function createEnvironment(): JsonP3.JSONPathEnvironment {
  const { JSONPathEnvironment, FunctionExpressionType: types } = loadJsonP3();
  // `limits.parseDepth` already bounds the depth of a body.
  const newEnvironment = new JSONPathEnvironment({ maxRecursionDepth: Infinity });
  for (const [name, method] of Object.entries({ match: 'matches', search: 'find' } as const))
    newEnvironment.functionRegister.set(name, {
      argTypes: [types.ValueType, types.ValueType],
      returnType: types.LogicalType,
      call: (text, pattern) =>
        typeof text === 'string' && typeof pattern === 'string' && !!compileIRegexp(pattern)?.matcher(text)[method](),
    });
  return newEnvironment;
}

/** Compiles an I-Regexp, in which `.` matches neither CR nor LF (RFC 9485, 5.3). An invalid pattern yields `null`. */
const compileIRegexp = memoize((pattern): Re2.RE2JS | null => {
  const source = pattern.replace(/\\.|\[(?:\\.|[^\]\\])*\]?|\./gs, (token) => (token === '.' ? '[^\\n\\r]' : token));
  try {
    return loadRe2().RE2JS.compile(source);
  } catch {
    return null;
  }
});
