import { decodeLosslessly } from '../../../exchange/encoding/charset.js';
import { isHeaderName, isHeaderValue } from '../../../exchange/headers.js';
import type { StoredExchange } from './types.js';
import {
  allowMissing,
  expectArray,
  expectInteger,
  expectObject,
  expectOneKey,
  expectString,
  expectValue,
  type Validator,
} from './validators.js';
import { parseTargetOrigin } from '../../../exchange/routing/named-origin.js';

const BODY_KEYS = ['json', 'text', 'base64', 'file'];
const MINUTES_PER_DAY = 24 * 60;

const text = expectString('text', () => true);
const textList = expectArray(text);
const optionalText = allowMissing(text);
const optionalBoolean = allowMissing(expectValue('true or false', (value) => typeof value === 'boolean'));
const optionalDuration = allowMissing(
  expectValue('a number of milliseconds', (value) => typeof value === 'number' && value >= 0),
);
const optionalMessageCount = allowMissing(expectInteger(0, Number.MAX_SAFE_INTEGER));

const isHeaderLine = (line: string): boolean =>
  isHeaderName(line.slice(0, Math.max(line.indexOf(':'), 0))) && isHeaderValue(line);
const optionalHeaders = allowMissing(
  expectArray(expectString('"Name: value", in Latin-1 and on one line', isHeaderLine)),
);

const bodyMembers = {
  text: allowMissing((value) => (typeof value === 'string' ? undefined : textList(value))),
  charset: allowMissing(expectString('a known character set', (name) => !!decodeLosslessly(Buffer.alloc(0), name))),
  indent: allowMissing(
    expectValue('a number of spaces, or a tab', (value) => value === '\t' || Number.isInteger(value)),
  ),
  newline: optionalBoolean,
  base64: allowMissing(expectString('base64', (value) => /^[\w+/-]*={0,2}$/.test(value))),
  file: optionalText,
};
const optionalBody = allowMissing(expectObject(bodyMembers, expectOneKey(...BODY_KEYS)));

const event = expectObject(
  {
    ...bodyMembers,
    at: optionalDuration,
    after: optionalMessageCount,
    binary: optionalBoolean,
    encoded: optionalBoolean,
  },
  expectOneKey(...BODY_KEYS),
);
const optionalEvents = allowMissing(expectArray(event));

const request = expectObject({
  method: expectString('a method', isHeaderName),
  target: expectString('a path or a URL', (value) => /^(\/|\*$)/.test(value) || parseTargetOrigin(value) !== ''),
  headers: optionalHeaders,
  operation: optionalText,
  body: optionalBody,
  messages: optionalEvents,
  ended: optionalBoolean,
});

const headMembers = {
  statusText: allowMissing(expectString('one line of Latin-1', isHeaderValue)),
  headers: optionalHeaders,
};
const finalStatus = expectInteger(101, 999);
const response = expectObject({
  status: (value) => (value === 0 ? undefined : finalStatus(value)),
  ...headMembers,
  interim: allowMissing(expectArray(expectObject({ status: expectInteger(100, 199), ...headMembers }))),
  elapsed: optionalDuration,
  body: allowMissing(
    expectObject(
      { ...bodyMembers, events: optionalEvents, encoded: optionalBoolean },
      expectOneKey(...BODY_KEYS, 'events'),
    ),
  ),
  trailers: optionalHeaders,
  open: optionalBoolean,
  after: optionalMessageCount,
  endsAfter: optionalMessageCount,
});

/** Status 0 means that the client disconnected before the response head. A final 1xx status opens a conversation. */
function hasConsistentStatus(exchange: StoredExchange): boolean {
  const { status, open } = exchange.response;
  const { messages } = exchange.request;
  if (status === 0) return open === true && !messages;
  return status >= 200 || messages !== undefined;
}

const optionalTime = allowMissing(
  expectString('a time such as 2026-03-02T10:00:00Z', (value) => !Number.isNaN(Date.parse(value))),
);
const upstreamMembers = { upstream: optionalText, prefix: optionalText };
const exchange = expectObject(
  {
    ...upstreamMembers,
    recorded: optionalTime,
    count: allowMissing(expectInteger(1, Number.MAX_SAFE_INTEGER)),
    request,
    response,
  },
  expectValue('a conversation if its status is below 200, and open if it is 0', (value) =>
    hasConsistentStatus(value as StoredExchange),
  ),
);

/** Validates the keys of a recording that describe its requests and responses. */
export const validateBaseKeys: Validator = expectObject({
  ...upstreamMembers,
  cassette: optionalText,
  wildcard: allowMissing(textList),
  exchanges: expectArray(exchange),
});

const writeId = expectString('the id of a write, such as "3fa2c1d9e0"', (value) => /^[\w-]+$/.test(value));
const pushCause = expectObject({ follows: allowMissing(writeId) });
const causeHistory = expectString('ids of writes with spaces between them, such as "3fa2c1d9e0 77b0c41e52"', (value) =>
  /^((\? )?[\w-]+( [\w-]+)*)?((^| )\*( [\w-]+)+)?$/.test(value),
);

/** Validates the keys of a recording that `validateBaseKeys` does not cover. */
export const validateExtendedKeys: Validator = expectObject({
  generated: allowMissing(expectArray(expectString('a generated value, as non-empty text', Boolean))),
  exchanges: expectArray(
    expectObject({
      zone: allowMissing(expectInteger(-MINUTES_PER_DAY, MINUTES_PER_DAY)),
      provisional: optionalBoolean,
      id: allowMissing(writeId),
      follows: allowMissing(expectArray(causeHistory)),
      response: expectObject(
        { body: allowMissing(expectObject({ events: allowMissing(expectArray(pushCause)), wire: optionalBody })) },
        pushCause,
      ),
    }),
  ),
});

/** Validates the keys that describe a trace. */
export const validateTraceKeys: Validator = expectObject({
  trace: allowMissing(expectString('"test" or "inferred"', (value) => value === 'test' || value === 'inferred')),
  variables: allowMissing(
    expectArray(
      expectObject({ value: expectString('non-empty text', Boolean), issued: optionalBoolean, field: optionalText }),
    ),
  ),
  exchanges: expectArray(expectObject({ started: optionalTime })),
});
