import { Body } from '../../exchange/body.js';
import { getErrorMessage, UsageError } from '../../exchange/errors.js';
import { type Message, Request } from '../../exchange/request.js';
import { isArray, isJsonObject, getOwn, toText } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import type { CompileContext } from '../language/compile-context.js';
import { compileRegex } from '../conditions/regex.js';
import { compileFinder } from '../conditions/request-matcher.js';
import type { Invocation } from '../invocation/invocation.js';
import { compileOutgoingRequest, sendRequest, formatUrlForLog } from '../outgoing/request.js';
import { getExclusiveKey, toContentValue } from '../responses/content.js';
import type { VariableSpec } from '../language/stub-schema.js';
import { compileJson } from '../templates/json.js';
import { readDataSource } from './tables.js';

/** The value from a source and, for an HTTP source, the response, so that `select` can read its headers. */
interface SourceResult {
  readonly value: unknown;
  readonly response?: Message;
}

/**
 * Validates `spec` and returns a function that fetches the value. The steps are separate because `default` applies
 * to a failed fetch, but not to an invalid `spec`.
 */
type VariableSource = (spec: VariableSpec, invocation: Invocation) => () => SourceResult | Promise<SourceResult>;

const SOURCES: Record<string, VariableSource> = {
  value({ value }, invocation) {
    const render = compileJson(value, invocation.context);
    return async () => ({ value: await invocation.render(render) });
  },
  env:
    ({ env = '' }, { context: { environment = {} } }) =>
    () => ({
      value:
        getOwn(environment, env) || throwUsageError(`the variable ${env} is not set. Set it, or specify a "default"`),
    }),
  file:
    (spec, { context }) =>
    async () => ({ value: await readDataSource(spec, context) }),
  sql:
    (spec, { context }) =>
    async () => {
      const rows = await readDataSource(spec, context);
      const cells = isArray(rows) ? rows.flatMap((row) => (isJsonObject(row) ? Object.values(row) : [])) : [];
      return { value: cells.length <= 1 && spec.select === undefined ? cells[0] : rows };
    },
  http({ http = '' }, invocation) {
    const renderRequest = compileOutgoingRequest(
      typeof http === 'string' ? { url: http } : http,
      'GET',
      invocation.context,
    );
    return async () => {
      const request = await invocation.render(renderRequest);
      const response = await sendRequest(request, true);
      return response.status < 400
        ? { value: toContentValue(response.body), response }
        : throwUsageError(`${formatUrlForLog(request.url)} responded with ${response.status}.`);
    };
  },
};

/** Evaluates a variable. This happens once each time the stubs are loaded, not on each call. */
export async function loadVariable(name: string, spec: VariableSpec, invocation: Invocation): Promise<unknown> {
  const { context } = invocation;
  const kinds = Object.keys(SOURCES);
  const kind = getExclusiveKey(spec, kinds) ?? throwUsageError(`specify one of ${kinds.join(', ')}`);
  const fetchValue = withKeyPath(kind, () => SOURCES[kind]?.(spec, invocation));
  const extractValue = compileExtractor(spec, context);
  try {
    const result = await fetchValue?.();
    const value = result && extractValue(result);
    return value === undefined
      ? throwUsageError('nothing was found. Check its source and its selector, or specify a "default"')
      : value;
  } catch (error) {
    if (spec.default === undefined || !(error instanceof UsageError)) throw error;
    if (kind === 'http' || kind === 'sql') context.warn(`"${name}" has its default: ${getErrorMessage(error)}`);
    return spec.default;
  }
}

/** Applies `select`, then `matches`, then `item`. A single result is returned unwrapped, and several as a list. */
export function compileExtractor(
  spec: Pick<VariableSpec, 'select' | 'matches' | 'item'>,
  context: CompileContext,
): (result: SourceResult) => unknown {
  const { select, matches, item } = spec;
  const find = select && withKeyPath('select', () => compileFinder(select, context));
  const regex = matches && withKeyPath('matches', () => compileRegex(matches));
  return ({ value, response }) => {
    let values = [value];
    if (find) {
      const request = new Request({
        method: 'GET',
        target: '/',
        headers: response?.headers,
        body: response?.body ?? new Body(Buffer.from(toText(value))),
      });
      values = find({ request, operation: '' }, []).map((selected) => selected.value);
    }
    if (regex) {
      const matcher = regex.matcher(values.map(toText).join('\n'));
      const groupIndex = regex.groupCount() > 0 ? 1 : 0;
      values = [];
      while (matcher.find()) values.push(matcher.group(groupIndex));
    }
    const extracted = values.length > 1 ? values : values[0];
    return item === undefined ? extracted : [extracted].flat().at(item);
  };
}
