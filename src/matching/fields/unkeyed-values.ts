import type { Field } from '../../exchange/field.js';
import { getHeaderParameter } from '../../exchange/headers.js';
import {
  type ClockReading,
  isNearClockReading,
  parseTimestamp,
  readSystemClock,
} from '../../exchange/text/timestamps.js';
import { isHumanReadable } from '../../exchange/text/words.js';
import {
  createFingerprintPlaceholder,
  createWildcardPlaceholder,
  isFingerprint,
  isPlaceholder,
  toHashedPlaceholder,
} from '../../redaction/placeholder.js';
import { type ReadonlyMask, toCanonicalText } from '../canonical/canonical-form.js';
import { findGeneratedLoginFields } from '../conventions/oauth.js';
import type { KeyedRequest } from '../matcher.js';
import { compileNamePattern } from './significant-headers.js';

/** Headers that describe the connection, the body's encoding or the time, and not the requested resource. */
const TRANSPORT_HEADERS = compileNamePattern(`
  host connection keep-alive te upgrade expect trailer transfer-encoding content-length content-md5 accept-encoding
  grpc-timeout grpc-accept-encoding x-wsrec-* proxy-* amz-sdk-request date x-(amz|ms|goog)-date`);
/** Selectors of values that identify a call or a client, and rarely affect the response. */
const INCIDENTAL_SELECTOR =
  /user-agent|(request|correlation|message|invocation|span)[-_]?id|trace|retry|attempt|idempotency|nonce|^header:(origin|referer|baggage|b3|x-b3-.*|sec-websocket-key|x-datadog-.*|x-ms-.*lease-id)$/i;
const HEADER_OR_COOKIE_SELECTOR = /^(header|cookie):/;
const NO_MASK: ReadonlyMask = new Map();

export const isIncidental = (selector: string): boolean => INCIDENTAL_SELECTOR.test(selector);

/**
 * Returns the values that matching does not use, by selector: ignored fields, insignificant headers and cookies.
 * A secret cookie has the value `''` unless it is matched by fingerprint.
 *
 * @param sentAt when the request was sent; a header with a timestamp near that time is omitted
 */
export function getUnkeyedValues(
  keyedRequest: KeyedRequest,
  sentAt: ClockReading = readSystemClock(),
): Map<string, string> {
  const { request, rule, captures, mask, secrets, keyedSecrets, clientMessages } = keyedRequest;
  const values = new Map<string, string>();
  const addValue = (name: string, value: string): void => {
    const previousValue = values.get(name);
    values.set(name, previousValue === undefined ? value : `${previousValue}\0${value}`);
  };
  const secretsByField = new Map(secrets.map((secret) => [secret.field, secret]));
  const getCookieValue = (cookie: Field): string => {
    const secret = secretsByField.get(cookie);
    if (!secret || isFingerprint(cookie.value)) return cookie.value;
    return keyedSecrets?.has(secret) && !isPlaceholder(secret.value)
      ? createFingerprintPlaceholder(secret.name, secret.value)
      : '';
  };
  for (const header of request.headers.fields) {
    const { name, value, children } = header;
    for (const cookie of children) addValue(`cookie:${cookie.name}`, getCookieValue(cookie));
    const secret = secretsByField.get(header);
    // A guessed secret may be data, and is then recorded as its hash. For a dummy key, only its presence is comparable.
    if (secret?.evidence === 'guess')
      addValue(`header:${name}`, toHashedPlaceholder(createWildcardPlaceholder(name), secret.value));
    if (name.endsWith('key') && secret?.evidence !== 'name') addValue(`header:${name} sent`, '');
    if (children.length > 0 || secret || TRANSPORT_HEADERS.test(name)) continue;
    const time = parseTimestamp(value);
    if (time && time.kind !== 'date' && isNearClockReading(time, sentAt)) continue;
    addValue(`header:${name}`, name === 'content-type' && getHeaderParameter(value, 'boundary') ? '' : value);
  }
  // Under `anyPort`, a service that has a fixed port still gets the responses that were recorded for that port.
  if (keyedRequest.origin !== request.origin) addValue('origin', request.origin);
  for (const field of findGeneratedLoginFields(request))
    if (!secretsByField.has(field)) addValue(`query:${field.name}`, field.value);
  const containsSecret = (field: Field): boolean =>
    secretsByField.has(field) || field.children.some((child) => mask.has(child) || containsSecret(child));
  for (const selector of rule.ignore.filter(({ text }) => !HEADER_OR_COOKIE_SELECTOR.test(text))) {
    for (const field of selector.select(request, captures)) {
      if (containsSecret(field) || parseTimestamp(field.value)) continue;
      addValue(selector.text, field.isScalar ? field.value : toCanonicalText(field, NO_MASK));
    }
  }
  for (const [index, { message }] of clientMessages?.entries() ?? []) {
    if (!message || rule.ignore.length === 0) continue;
    for (const [name, value] of getUnkeyedValues(message, sentAt))
      if (!HEADER_OR_COOKIE_SELECTOR.test(name)) addValue(`${index} ${name}`, value);
  }
  return values;
}

const serializeUnkeyedValues = (
  keyedRequest: KeyedRequest,
  shouldInclude: (name: string, value: string) => boolean,
): string =>
  [...getUnkeyedValues(keyedRequest)]
    .filter(([name, value]) => !isIncidental(name) && shouldInclude(name, value))
    .sort()
    .join('\n');

const isSetting = (name: string, value: string): boolean =>
  (name.startsWith('cookie:') && value.startsWith('redacted-')) || isHumanReadable(value);

/** Serializes the unkeyed values that are human-readable settings or preference cookies, not generated values. */
export const serializeSettings = (keyedRequest: KeyedRequest): string =>
  serializeUnkeyedValues(keyedRequest, isSetting);

/** Serializes the settings, plus the headers that look generated but may affect the response, such as a tenant id. */
export function serializeDistinguishingValues(keyedRequest: KeyedRequest): string {
  const ignoredSelectors = keyedRequest.rule.ignore.map(({ text }) => text.toLowerCase());
  const isDistinguishingHeader = (name: string, value: string): boolean =>
    name.startsWith('header:') && !ignoredSelectors.includes(name) && !parseTimestamp(value);
  return serializeUnkeyedValues(
    keyedRequest,
    (name, value) => isSetting(name, value) || isDistinguishingHeader(name, value),
  );
}
