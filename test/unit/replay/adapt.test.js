import { createHash } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { adaptResponse } from '../../../src/replay/adapt.js';
import { createSubstitution } from '../../../src/traces/substitution.js';
import { createKeyedRequest, createResponse, getResponseText } from '../messages.js';

const RECORDED_AT_MS = Date.parse('2024-03-01T12:00:00Z');
const RECORDED_AT_SECONDS = RECORDED_AT_MS / 1000;
const DAY_SECONDS = 86_400;
beforeAll(() => vi.setSystemTime(RECORDED_AT_MS + DAY_SECONDS * 1000));
afterAll(() => vi.useRealTimers());

const adaptWithDefaults = (response, input) =>
  adaptResponse(response, {
    echoes: [],
    getRecordedEchoes: () => [],
    path: '/',
    clock: 'expiries',
    getRecordedMoment: () => ({ time: RECORDED_AT_MS, zone: 0 }),
    ...input,
  });
const adaptJson = (content, input) => JSON.parse(getResponseText(adaptWithDefaults(createResponse(content), input)));
const withReplacement = (recorded, live) => ({ substitution: createSubstitution([[recorded, live]]) });
const withEchoes = (recorded, live) => ({ echoes: live.echoes, getRecordedEchoes: () => recorded.echoes });

test('returns the same response object if nothing changes', () => {
  const response = createResponse({ a: 1 });
  expect(adaptWithDefaults(response)).toBe(response);
});

describe('echoes', () => {
  test("substitutes the caller's JSON-RPC id in the top-level id only", () => {
    const createCall = (id) => createKeyedRequest('POST /', { body: { jsonrpc: '2.0', method: 'sum', id } });
    expect(adaptJson({ id: 1, result: { id: 1 } }, withEchoes(createCall(1), createCall('x')))).toEqual({
      id: 'x',
      result: { id: 1 },
    });
  });

  test('substitutes an ignored value in headers and inside text', () => {
    const createCall = (id) =>
      createKeyedRequest('GET /', { headers: { 'x-request-id': id } }, { ignore: ['header:x-request-id'] });
    const recorded = createResponse('for req-1111aaaa.', { headers: { 'x-request-id': 'req-1111aaaa' } });
    const response = adaptWithDefaults(recorded, withEchoes(createCall('req-1111aaaa'), createCall('req-2222bbbb')));
    expect([getResponseText(response), response.headers.get('x-request-id')]).toEqual([
      'for req-2222bbbb.',
      'req-2222bbbb',
    ]);
  });
});

describe('generated values', () => {
  test('replaces them in keys, values, headers and trailers', () => {
    const recorded = createResponse(
      { k3x9q2mz: 'db-k3x9q2mz' },
      { headers: { location: '/k3x9q2mz' }, trailers: { name: 'k3x9q2mz' } },
    );
    const response = adaptWithDefaults(recorded, withReplacement('k3x9q2mz', 'p7w4n8vb'));
    expect(getResponseText(response)).toBe('{"p7w4n8vb":"db-p7w4n8vb"}');
    expect([response.headers.get('location'), response.trailers.get('name')]).toEqual(['/p7w4n8vb', 'p7w4n8vb']);
  });

  test('skips a replacement that would make a header invalid', () => {
    const response = adaptWithDefaults(
      createResponse('', { headers: { name: 'k3x9q2mz' } }),
      withReplacement('k3x9q2mz', 'a\r\nb'),
    );
    expect(response.headers.get('name')).toBe('k3x9q2mz');
  });
});

describe('the clock', () => {
  const login = {
    token: 'redacted-token',
    expires_at: RECORDED_AT_SECONDS + 3600,
    at: '2024-03-01T12:00:05Z',
    born: '1990-05-01',
  };

  test.each([
    ['recorded', {}],
    ['expiries', { expires_at: RECORDED_AT_SECONDS + 3600 + DAY_SECONDS }],
    ['now', { expires_at: RECORDED_AT_SECONDS + 3600 + DAY_SECONDS, at: '2024-03-02T12:00:05Z' }],
  ])('with clock: %s, shifts the fields %j', (clock, shiftedFields) => {
    expect(adaptJson(login, { clock })).toEqual({ ...login, ...shiftedFields });
  });

  test('preserves an expiry that had already passed or that belongs to no credential', () => {
    for (const content of [
      { token: 'redacted-token', expires_at: RECORDED_AT_SECONDS - 3600 },
      { offer: 'tea', expires_at: RECORDED_AT_SECONDS + 3600 },
    ])
      expect(adaptJson(content)).toEqual(content);
  });

  test.each(['expiries', 'now'])('with clock: %s, shifts an expiry near the recording time only once', (clock) => {
    expect(adaptJson({ ...login, expires_at: RECORDED_AT_SECONDS + 60 }, { clock }).expires_at).toBe(
      RECORDED_AT_SECONDS + 60 + DAY_SECONDS,
    );
  });

  test("shifts a cookie's expiry, unless it deletes the cookie", () => {
    const adaptCookie = (date) =>
      adaptWithDefaults(createResponse('', { headers: { 'set-cookie': `a=b; Expires=${date}` } })).headers.get(
        'set-cookie',
      );
    expect(adaptCookie('Fri, 01 Mar 2024 13:00:00 GMT')).toBe('a=b; Expires=Sat, 02 Mar 2024 13:00:00 GMT');
    expect(adaptCookie('Thu, 01 Jan 1970 00:00:00 GMT')).toBe('a=b; Expires=Thu, 01 Jan 1970 00:00:00 GMT');
  });

  test("shifts a JWT's exp claim only if its signature is redacted", () => {
    const encodeSegment = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
    const createJwtBody = (exp, signature) => ({
      jwt: `${encodeSegment({ alg: 'HS256' })}.${encodeSegment({ exp })}.${signature}`,
    });
    expect(adaptJson(createJwtBody(RECORDED_AT_SECONDS + 60, 'redacted-signature'))).toEqual(
      createJwtBody(RECORDED_AT_SECONDS + 60 + DAY_SECONDS, 'redacted-signature'),
    );
    expect(adaptJson(createJwtBody(RECORDED_AT_SECONDS + 60, 'c2lnbmVk'))).toEqual(
      createJwtBody(RECORDED_AT_SECONDS + 60, 'c2lnbmVk'),
    );
  });
});

describe('checksums', () => {
  const RECORDED_BODY = 'The quick brown fox jumps over the lazy dog';
  const LIVE_BODY = '123456789';
  const adaptChecksum = (name, value) =>
    adaptWithDefaults(
      createResponse(RECORDED_BODY, { headers: { [name]: value } }),
      withReplacement(RECORDED_BODY, LIVE_BODY),
    ).headers.get(name);
  const hexToBase64 = (hex) => Buffer.from(hex, 'hex').toString('base64');

  test.each([
    ['x-amz-crc32', String(0x414fa339), String(0xcbf43926)],
    ['x-amz-checksum-crc32', hexToBase64('414fa339'), hexToBase64('cbf43926')],
    ['x-amz-checksum-crc32c', hexToBase64('22620404'), hexToBase64('e3069283')],
    ['x-goog-hash', `crc32c=${hexToBase64('22620404')}`, `crc32c=${hexToBase64('e3069283')}`],
    ['etag', '"9e107d9d372bb6826bd81d3542a419d6"', '"25f9e794323b453885f5181f1b624d0b"'],
  ])('recomputes %s to its known test vector', (name, recorded, live) => {
    expect(adaptChecksum(name, recorded)).toBe(live);
  });

  test.each([
    ['content-md5', 'md5', '*'],
    ['digest', 'sha1', 'SHA=*'],
    ['content-digest', 'sha256', 'sha-256=:*:'],
    ['repr-digest', 'sha512', 'sha-512=:*:'],
  ])('recomputes %s with %s', (name, algorithm, template) => {
    const computeChecksum = (text) => template.replace('*', createHash(algorithm).update(text).digest('base64'));
    expect(adaptChecksum(name, computeChecksum(RECORDED_BODY))).toBe(computeChecksum(LIVE_BODY));
  });

  test('removes a checksum of an unsupported algorithm, and keeps an opaque ETag', () => {
    expect(adaptChecksum('x-amz-checksum-crc64nvme', 'AAAAAAAAAAA=')).toBeUndefined();
    expect(adaptChecksum('etag', `"${'a'.repeat(32)}"`)).toBe(`"${'a'.repeat(32)}"`);
  });
});
