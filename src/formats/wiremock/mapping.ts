import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join, resolve, sep } from 'node:path';
import type { HeaderList } from '../../exchange/headers.js';
import type { BufferedResponse } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { mapValues, getOwn, stringifyJson } from '../../exchange/json-values.js';
import {
  encodeContent,
  parseHeaders,
  coerceArray,
  type UntypedObject,
  coerceObject,
  createResponse,
  createRequest,
  coerceString,
} from '../imported-exchange.js';

export const INITIAL_STATE = 'Started';
export const DEFAULT_PRIORITY = 5;
export const FAULTS: Record<string, string> = { CONNECTION_RESET_BY_PEER: 'reset', EMPTY_RESPONSE: 'empty' };

const URL_KEYS = ['url', 'urlPath', 'urlPattern', 'urlPathPattern', 'urlPathTemplate'];
const NAMED_PATTERN_KEYS = ['headers', 'queryParameters', 'cookies', 'formParameters', 'pathParameters'];
const REQUEST_KEYS = ['method', ...URL_KEYS, ...NAMED_PATTERN_KEYS, 'bodyPatterns', 'basicAuthCredentials'];
const EXTENSION_KEYS = ['proxyBaseUrl', 'transformers', 'postServeActions', 'serveEventListeners'];
const TEMPLATE_EXPRESSION = /\{\{+\s*(#|request\.|(now|randomValue|randomInt|pickRandom|jsonPath|xPath|soapXPath)\b)/;
/** How many directory levels above a mapping file's directory are searched for `__files`. */
const MAX_FILES_SEARCH_DEPTH = 4;

/** Whether `value` is neither `undefined`, null, `{}` nor `[]`. */
export const isSpecified = (value: unknown): boolean =>
  value !== undefined && value !== null && (typeof value !== 'object' || stringifyJson(value).length > 2);

/** A WireMock stub mapping. */
export class Mapping {
  readonly requestPattern: UntypedObject;
  readonly responseDefinition: UntypedObject;
  /** A lower number takes precedence. */
  readonly priority: number;
  /** `requiredState` and `newState` are `''` if the mapping doesn't specify them. */
  readonly scenario: { readonly name: string; readonly requiredState: string; readonly newState: string } | undefined;

  constructor(
    readonly data: UntypedObject,
    private readonly path: string,
  ) {
    this.requestPattern = coerceObject(data.request);
    this.responseDefinition = coerceObject(data.response);
    this.priority = Number(data.priority ?? DEFAULT_PRIORITY);
    const name = coerceString(data.scenarioName);
    const requiredState = coerceString(data.requiredScenarioState);
    const newState = coerceString(data.newScenarioState);
    this.scenario = name ? { name, requiredState, newState } : undefined;
  }

  get url(): string {
    return coerceString(URL_KEYS.map((key) => this.requestPattern[key]).find(isSpecified));
  }

  /** The method in upper case, or `''` if any method matches. */
  get method(): string {
    return coerceString(this.requestPattern.method).toUpperCase().replace(/^ANY$/, '');
  }

  /** Throws if the mapping uses a feature that neither a recording nor a stub can represent. */
  assertSupported(): void {
    const unsupportedKey = Object.keys(this.requestPattern).find(
      (key) => isSpecified(this.requestPattern[key]) && !REQUEST_KEYS.includes(key),
    );
    if (unsupportedKey) throw new Error(`it matches by "${unsupportedKey}"`);
    const extensionKey = EXTENSION_KEYS.find((key) => isSpecified(this.responseDefinition[key] ?? this.data[key]));
    if (extensionKey) throw new Error(`it has "${extensionKey}"; write it as a stub by hand`);
    const fault = coerceString(this.responseDefinition.fault);
    if (fault && !getOwn(FAULTS, fault)) throw new Error(`wsrec has no "fault" like ${fault}`);
  }

  /** Synthesizes a request from the literal values in `requestPattern`. */
  toRequest(): Request {
    const { url, urlPath, queryParameters, formParameters, cookies, bodyPatterns } = this.requestPattern;
    const headers = getLiteralValues(this.requestPattern.headers);
    const cookiePairs = Object.entries(getLiteralValues(cookies)).map((pair) => pair.join('='));
    const query = String(new URLSearchParams(getLiteralValues(queryParameters)));
    const form = String(new URLSearchParams(getLiteralValues(formParameters)));
    if (cookiePairs.length > 0) headers.Cookie = cookiePairs.join('; ');
    if (this.basicAuth) headers.Authorization = this.basicAuth;
    if (form) headers['Content-Type'] ??= 'application/x-www-form-urlencoded';
    const target = coerceString(url) || (coerceString(urlPath) || '/') + (query ? `?${query}` : '');
    const body = coerceArray(bodyPatterns).map(coerceObject).map(getLiteralBody).find(Boolean) ?? Buffer.from(form);
    return createRequest(this.method || 'GET', target, parseHeaders(headers), body);
  }

  /** The `Authorization` header value that `basicAuthCredentials` requires. */
  get basicAuth(): string | undefined {
    const { username, password } = coerceObject(this.requestPattern.basicAuthCredentials);
    return isSpecified(username)
      ? `Basic ${Buffer.from(`${coerceString(username)}:${coerceString(password)}`).toString('base64')}`
      : undefined;
  }

  toResponse(): BufferedResponse {
    const { status = 200, statusMessage, fixedDelayMilliseconds } = this.responseDefinition;
    const headers = parseHeaders(this.responseDefinition.headers);
    return createResponse(status, statusMessage, headers, this.#readBody(headers), Number(fixedDelayMilliseconds) || 0);
  }

  /** Returns a warning for each feature of the response that may behave differently than in WireMock. */
  getWarnings({ headers, parts }: BufferedResponse): string[] {
    const texts = [...headers.raw, parts[0]?.body.text?.value ?? ''];
    const { chunkedDribbleDelay, delayDistribution } = this.responseDefinition;
    const isLogNormal = isSpecified(delayDistribution) && coerceObject(delayDistribution).type !== 'uniform';
    const warnings: string[] = [];
    if (texts.some((text) => TEMPLATE_EXPRESSION.test(text)))
      warnings.push('its "{{…}}" is sent as text, as WireMock does without global templating');
    if (isLogNormal || isSpecified(chunkedDribbleDelay)) warnings.push('its log-normal or dribbled delay is omitted');
    return warnings;
  }

  #readBody(headers: HeaderList): Buffer {
    const { body, jsonBody, base64Body, bodyFileName } = this.responseDefinition;
    if (jsonBody !== undefined && jsonBody !== null) return Buffer.from(stringifyJson(jsonBody));
    if (isSpecified(base64Body)) return Buffer.from(coerceString(base64Body), 'base64');
    if (!isSpecified(bodyFileName)) return encodeContent(body, headers);
    let root = dirname(resolve(this.path));
    for (let depth = 0; depth < MAX_FILES_SEARCH_DEPTH && !existsSync(join(root, '__files')); depth++)
      root = dirname(root);
    const file = join(root, '__files', coerceString(bodyFileName));
    if (!existsSync(file)) throw new Error(`its body is missing: __files/${coerceString(bodyFileName)}`);
    if (!realpathSync(file).startsWith(realpathSync(join(root, '__files')) + sep))
      throw new Error('its body file lies outside __files');
    return readFileSync(file);
  }
}

function getLiteralValues(patterns: unknown): Record<string, string> {
  const values = mapValues(coerceObject(patterns), (pattern) => coerceObject(pattern).equalTo);
  return Object.fromEntries(
    Object.entries(values).flatMap(([name, value]) => (isSpecified(value) ? [[name, coerceString(value)]] : [])),
  );
}

function getLiteralBody({ equalTo, equalToJson, equalToXml, binaryEqualTo }: UntypedObject): Buffer | undefined {
  if (binaryEqualTo !== undefined) return Buffer.from(coerceString(binaryEqualTo), 'base64');
  const value = equalTo ?? equalToJson ?? equalToXml;
  return value === undefined ? undefined : Buffer.from(typeof value === 'string' ? value : stringifyJson(value));
}
