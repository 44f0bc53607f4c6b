import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../../../src/exchange/limits.js';
import { serializeFrame } from '../../../../src/exchange/protocols/rpc-framing.js';
import { loadProtos } from '../../../../src/input/protos.js';
import { Matcher } from '../../../../src/matching/matcher.js';
import { getWriteId } from '../../../../src/matching/writes.js';
import { FORMAT_VERSION } from '../../../../src/store/files/format/types.js';
import { GrpcSchemas } from '../../../../src/store/migrations/grpc-schemas.js';
import { migrateRecording } from '../../../../src/store/migrations/migrate.js';
import { createRequest } from '../../messages.js';

const getFixturePath = (name) => fileURLToPath(new URL(`../../../fixtures/${name}`, import.meta.url));
const emptyDirectory = { getFingerprint: () => undefined };
const schemas = new GrpcSchemas(emptyDirectory, await loadProtos(['planner.proto', 'fleet.proto'].map(getFixturePath)));

/** Also asserts that the input is not modified, and that a second conversion changes nothing. */
function migrate(original, matching = {}) {
  const context = { limits: DEFAULT_LIMITS, matcher: new Matcher(matching), schemas };
  const copy = structuredClone(original);
  const migrated = migrateRecording(original, context);
  expect(original).toEqual(copy);
  expect(migrateRecording({ ...migrated.recording, wsrec: original.wsrec }, context)).toEqual(migrated);
  expect(migrated.recording.wsrec).toBe(FORMAT_VERSION);
  return migrated;
}

function migrateExchange(request, { response = { status: 200 }, wsrec = 1, matching } = {}) {
  return migrate({ wsrec, exchanges: [{ request, response }] }, matching).recording.exchanges[0];
}

test('gives only format 1 exchanges a tolerance, which depends on `count`', () => {
  const exchange = { request: { method: 'GET', target: '/a' }, response: { status: 200 } };
  const exchanges = [exchange, { ...exchange, count: 2 }];
  expect(migrate({ wsrec: 1, exchanges }).tolerances).toEqual(['generated', 'any']);
  expect(migrate({ wsrec: 2, exchanges }).tolerances).toBeUndefined();
});

describe('reserved keys', () => {
  const request = { method: 'GET', target: '/a' };

  test('are all renamed if one has an invalid value', () => {
    const response = { status: 200, body: { events: [{ text: 'a', follows: 'login' }] } };
    expect(migrate({ wsrec: 1, generated: true, exchanges: [{ id: 'first', request, response }] }).recording).toEqual({
      wsrec: FORMAT_VERSION,
      'annotation-generated': true,
      exchanges: [
        {
          'annotation-id': 'first',
          request,
          response: { status: 200, body: { events: [{ text: 'a', 'annotation-follows': 'login' }] } },
        },
      ],
    });
  });

  test('are kept if all are valid', () => {
    const content = { generated: ['a1b2'], exchanges: [{ zone: 60, request, response: { status: 200 } }] };
    expect(migrate({ wsrec: 1, ...content }).recording).toMatchObject(content);
  });
});

describe('a write id', () => {
  const computeId = (line) => getWriteId(new Matcher({}).toKeyedRequest(createRequest(line)));

  test('equals the id of the live request', () => {
    expect(migrateExchange({ method: 'PUT', target: '/a' }).id).toBe(computeId('PUT /a'));
  });

  test('is computed for a safe method that a rule declares as a write', () => {
    const matching = { operations: { 'GET /reset': { writes: true } } };
    expect(migrateExchange({ method: 'GET', target: '/reset' }, { matching }).id).toBe(computeId('GET /reset'));
  });

  test.for([
    ['a read', 'GET', {}],
    ['a rejected write', 'PUT', { response: { status: 409 } }],
    ['a failed gRPC call', 'POST', { response: { status: 200, trailers: ['grpc-status: 5'] } }],
    ['a format 2 exchange', 'PUT', { wsrec: 2 }],
  ])('is not computed for %s', ([, method, options]) => {
    expect(migrateExchange({ method, target: '/a' }, options).id).toBeUndefined();
  });
});

describe('placeholders', () => {
  const migrateJson = (json) => migrateExchange({ method: 'POST', target: '/a', body: { json } }).request.body.json;

  test.for([
    ['secret metadata', (value) => ({ secret: { secretName: value } })],
    ['a validation error', (value) => ({ errors: { password: value } })],
  ])('become wildcards in a field that can hold %s', ([, createJson]) => {
    expect(migrateJson(createJson('redacted-value'))).toEqual(createJson('redacted-value-any'));
  });

  test('become wildcards in a query parameter that can hold a transaction signature', () => {
    const { request } = migrateExchange({ method: 'GET', target: 'https://api.test/a?signature=redacted-signature' });
    expect(request.target).toBe('https://api.test/a?signature=redacted-signature-any');
  });

  test('stay if the field is always secret, or if they stand for one value', () => {
    const json = { password: 'redacted-password', token: 'redacted-token-x0123abcd' };
    expect(migrateJson(json)).toEqual(json);
  });

  test('replace secrets that were overwritten in a frame, but not the word "redacted"', () => {
    const toBody = (json) => ({
      base64: serializeFrame({ flag: 0, payload: Buffer.from(JSON.stringify(json)) }).toString('base64'),
    });
    const body = toBody({ note: 'Bearer redacted----', password: 'redacted', state: 'redacted' });
    const headers = ['content-type: application/grpc-web+json'];
    expect(migrateExchange({ method: 'POST', target: '/a.B/C', headers, body }).request.body).toEqual(
      toBody({ note: 'Bearer redacted-note-any', password: 'redacted-password-any', state: 'redacted' }),
    );
  });
});

describe.for([1, 2])('gRPC messages in format %i', (wsrec) => {
  const typeUrl = 'type.googleapis.com/planner.v1.Job';

  /** Returns the conversions of `json` as a request message and as a response message. */
  function migrateMessage(json, target = '/planner.v1.Planner/Plan') {
    const { request, response } = migrateExchange(
      { method: 'POST', target, headers: ['content-type: application/grpc'], messages: [{ json }] },
      { wsrec, response: { status: 200, body: { events: [{ json }] } } },
    );
    return { input: request.messages[0].json, output: response.body.events[0].json };
  }

  test('lose default values and unpack an Any, in requests only', () => {
    const json = { retries: 0, limit: 0, detail: { typeUrl, value: 'CgJpbg==' } };
    expect(migrateMessage(json)).toEqual({
      input: { limit: 0, detail: { typeUrl, value: { name: 'in' } } },
      output: json,
    });
  });

  test('have their shadowed fields decoded again, and keep a placeholder in a numeric field', () => {
    const retries = 'redacted-pin-f0123456789abcdef';
    const expected = { retries, spares: [{ host: 'h', port: 5 }] };
    const migrated = migrateMessage({ retries, spares: [{ key: 'h', '@unknown': 'IAU=' }] });
    expect(migrated).toEqual({ input: expected, output: expected });
  });

  test('have a shadowed enum decoded again in a nested map', () => {
    const toFleet = (state) => ({ hosts: { a: { state } } });
    const { input } = migrateMessage(toFleet([{ key: 'disk', '@unknown': 'EAE=' }]), '/fleet.Fleets/Update');
    expect(input).toEqual(toFleet({ disk: 'UP' }));
  });

  test.for([
    ['are already current', { spares: [{ host: 'h' }], detail: { typeUrl, value: { name: 'in' } } }, undefined],
    ['have no schema', { retries: 0 }, '/other.Service/Plan'],
  ])('are unchanged if they %s', ([, json, target]) => {
    expect(migrateMessage(json, target)).toEqual({ input: json, output: json });
  });
});
