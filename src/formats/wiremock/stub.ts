import { STATUS_CODES } from 'node:http';
import type { Message } from '../../exchange/request.js';
import { getOwn, type JsonObject } from '../../exchange/json-values.js';
import { escapeRegex } from '../../stubs/conditions/regex.js';
import { coerceArray, coerceObject, coerceString } from '../imported-exchange.js';
import { DEFAULT_PRIORITY, FAULTS, isSpecified, type Mapping, INITIAL_STATE } from './mapping.js';
import { combineConditions, type ConditionRedactor, translatePattern, createFullMatch } from './patterns.js';

const SELECTOR_KINDS = {
  headers: 'header',
  queryParameters: 'query',
  cookies: 'cookie',
  formParameters: 'form',
  pathParameters: 'path',
};

/** A path with no pattern metacharacters is written as a plain string, which also lets the stub index use it. */
const createPathCondition = (path: string): JsonObject => ({
  path: /^\/[\w/.~@,+=-]*$/.test(path) ? path : { equalTo: path },
});

/** Returns the conditions on the method and the path, or on the entire target for a `urlPattern`. */
export function getRouteConditions({ method, requestPattern }: Mapping): JsonObject {
  const path = coerceString(requestPattern.url).replace(/\?.*/s, '') || coerceString(requestPattern.urlPath);
  const template = coerceString(requestPattern.urlPathTemplate);
  const pathRegex = coerceString(requestPattern.urlPathPattern);
  const targetRegex = coerceString(requestPattern.urlPattern);
  return {
    ...(method && { method }),
    ...(path && createPathCondition(path)),
    ...(template && { path: template.replace(/\{([^}]+)\}/g, ':$1') }),
    ...(pathRegex && { path: /^\^|\$$/.test(pathRegex) ? createFullMatch(pathRegex) : { matches: pathRegex } }),
    ...(targetRegex && { target: createFullMatch(targetRegex) }),
  };
}

/**
 * Matches `url` as the entire target. A secret query value is replaced with a wildcard and gets a separate condition.
 */
function createTargetConditions(url: string, redactor: ConditionRedactor): JsonObject[] {
  const secretConditions: JsonObject[] = [];
  const regex = url.replace(/([?&])([^&=]*)=([^&]*)|[^]/g, (token, separator?: string, key?: string) => {
    const [[name, value] = ['', '']] = separator ? new URLSearchParams(token.slice(1)) : [];
    const condition = value && redactor.redactEquality(value, name);
    if (condition) secretConditions.push({ [`query:${name}`]: condition });
    return condition ? `${escapeRegex(`${separator ?? ''}${key ?? ''}`)}=[^&]*` : escapeRegex(token);
  });
  return [{ target: secretConditions.length > 0 ? createFullMatch(regex) : url }, ...secretConditions];
}

function translateRequestPattern(mapping: Mapping, redactor: ConditionRedactor): JsonObject {
  const { requestPattern, basicAuth } = mapping;
  const namedConditions = Object.entries(SELECTOR_KINDS).flatMap(([key, kind]) =>
    Object.entries(coerceObject(requestPattern[key])).map(([name, pattern]) =>
      translatePattern(pattern, { selector: `${kind}:${name}`, name, redactor }),
    ),
  );
  return combineConditions([
    getRouteConditions(mapping),
    ...(isSpecified(requestPattern.url) ? createTargetConditions(coerceString(requestPattern.url), redactor) : []),
    ...namedConditions,
    basicAuth
      ? translatePattern({ equalTo: basicAuth }, { selector: 'header:Authorization', name: 'Authorization', redactor })
      : {},
    ...coerceArray(requestPattern.bodyPatterns).map((pattern) =>
      translatePattern(pattern, { selector: 'body', name: '', redactor }),
    ),
  ]);
}

function translateResponse({ responseDefinition }: Mapping, { headers, body }: Message): JsonObject {
  const { type, lower, upper } = coerceObject(responseDefinition.delayDistribution);
  const fixedDelayMs = Number(responseDefinition.fixedDelayMilliseconds ?? 0);
  const delay =
    type === 'uniform'
      ? `${fixedDelayMs + Number(lower)}ms..${fixedDelayMs + Number(upper)}ms`
      : fixedDelayMs || undefined;
  const fault = getOwn(FAULTS, coerceString(responseDefinition.fault));
  if (fault) return { fault, delay };

  const stubHeaders = headers.without('content-length', 'content-encoding');
  const headerEntries = [...new Set(stubHeaders.names)].map((name) => {
    const texts = stubHeaders.getAll(name).map((text) => text.replaceAll('{{', '\\{{'));
    return [name, texts.length > 1 ? texts : texts[0]] as const;
  });
  const isUtf8 = body.text?.charset === 'utf-8' && !/charset=(?!"?utf-?8)/i.test(body.type);
  const text = isUtf8 ? body.bytes.toString() : undefined;
  // A stub decompresses a body that starts with the gzip magic number, unless its Content-Type is gzip.
  if (body.bytes.toString('hex', 0, 2) === '1f8b' && !body.type.includes('gzip'))
    throw new Error('its body is gzipped, and neither its Content-Type nor its Content-Encoding says so');
  return {
    status: Number(responseDefinition.status ?? 200),
    headers: headerEntries.length > 0 ? Object.fromEntries(headerEntries) : undefined,
    ...(body.size > 0 && (text === undefined ? { base64: body.bytes.toString('base64') } : { body: text })),
    template: text?.includes('{{') ? false : undefined,
    delay,
  };
}

/** wsrec's initial state is `started`, so a WireMock state that happens to have that name is renamed. */
function translateState(state: string): string | undefined {
  if (state === INITIAL_STATE) return 'started';
  if (state === 'started') return 'started again';
  return state || undefined;
}

/** @param response the response of `mapping`, decompressed and redacted */
export function toStubSpec(
  mapping: Mapping,
  response: Message,
  redactor: ConditionRedactor,
): JsonObject & { when: JsonObject } {
  const { priority, scenario, data } = mapping;
  return {
    description: coerceString(data.name) || undefined,
    priority: DEFAULT_PRIORITY - priority || undefined,
    when: translateRequestPattern(mapping, redactor),
    scenario: scenario && {
      name: scenario.name,
      is: translateState(scenario.requiredState),
      set: translateState(scenario.newState),
    },
    reply: translateResponse(mapping, response),
  };
}

/** Returns a warning for each feature that a recording preserves and a stub does not. */
export function getStubWarnings({ responseDefinition: { status = 200, statusMessage } }: Mapping): string[] {
  const isCustomMessage = isSpecified(statusMessage) && statusMessage !== STATUS_CODES[Number(status)];
  return isCustomMessage ? ['its "statusMessage" is replaced with the standard one'] : [];
}
