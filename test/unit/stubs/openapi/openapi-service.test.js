import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Body } from '../../../../src/exchange/body.js';
import { HeaderList } from '../../../../src/exchange/headers.js';
import { createTextResponse } from '../../../../src/exchange/response.js';
import { Request } from '../../../../src/exchange/request.js';
import { FileResolver } from '../../../../src/stubs/language/file-resolver.js';
import { OpenApiService } from '../../../../src/stubs/openapi/openapi-service.js';

const rootDirectory = mkdtempSync(join(tmpdir(), 'wsrec-test-'));
afterAll(() => rmSync(rootDirectory, { recursive: true }));

let fileCount = 0;
function createService(version, path, operation, schemas = {}) {
  const versionFields = version === '2.0' ? { swagger: version, definitions: schemas } : { openapi: version };
  const file = `${fileCount++}.json`;
  writeFileSync(
    join(rootDirectory, file),
    JSON.stringify({ ...versionFields, paths: { [path]: { post: operation } }, s: schemas }),
  );
  return new OpenApiService(
    file,
    new FileResolver({ rootDirectory, watchedPaths: new Set(), restrictedPaths: new Set() }),
  );
}

function formatViolations(service, { target = '/x', headers = {}, body = '', type = 'application/json' }, response) {
  const request = new Request({
    method: 'POST',
    target,
    headers: HeaderList.from(Object.entries({ 'content-type': type, ...headers })),
    body: new Body(Buffer.from(body), type),
  });
  const { violations } = service.validateExchange(request, response ?? createTextResponse(200, ''));
  return violations.map(({ selector, rule }) => `${selector} ${rule}`).join('; ');
}

const LIST = { type: 'array', minItems: 2, items: { type: 'integer' } };
const POINT = { type: 'object', required: ['x', 'y'], properties: { x: { type: 'integer' }, y: { type: 'integer' } } };

// Rows of `[location, style, explode, schema, serialized, selectorSuffix]`. `N` is replaced by 2, and then by "two".
test.for([
  ['path', 'simple', false, LIST, '1,N', '[1]'],
  ['path', 'simple', false, POINT, 'x,1,y,N', '.y'],
  ['path', 'simple', true, POINT, 'x=1,y=N', '.y'],
  ['path', 'label', false, LIST, '.1,N', '[1]'],
  ['path', 'label', true, LIST, '.1.N', '[1]'],
  ['path', 'label', true, POINT, '.x=1.y=N', '.y'],
  ['path', 'matrix', false, { type: 'integer' }, ';p=N', ''],
  ['path', 'matrix', false, LIST, ';p=1,N', '[1]'],
  ['path', 'matrix', true, LIST, ';p=1;p=N', '[1]'],
  ['path', 'matrix', true, POINT, ';x=1;y=N', '.y'],
  ['query', undefined, undefined, LIST, 'p=1&p=N', '[1]'],
  ['query', undefined, undefined, { type: 'integer' }, 'p=1&p=N', ''],
  ['query', undefined, undefined, POINT, 'x=1&y=N', '.y'],
  ['query', 'form', false, LIST, 'p=1%2CN', '[1]'],
  ['query', 'form', false, POINT, 'p=x,1,y,N', '.y'],
  ['query', 'spaceDelimited', false, LIST, 'p=1%20N', '[1]'],
  ['query', 'pipeDelimited', false, LIST, 'p=1%7CN', '[1]'],
  ['query', 'deepObject', true, POINT, 'p%5Bx%5D=1&p%5By%5D=N', '.y'],
  ['header', undefined, undefined, LIST, '1, N', '[1]'],
  ['cookie', undefined, undefined, { type: 'integer' }, 'a=b; p=N', ''],
])(
  'parses a %s parameter with style: %s and explode: %s',
  ([location, style, explode, schema, serialized, selectorSuffix]) => {
    const parameters = [{ name: 'p', in: location, required: true, style, explode, schema }];
    const service = createService('3.0.3', location === 'path' ? '/x/{p}' : '/x', { parameters });
    const validateParameter = (text) =>
      formatViolations(
        service,
        {
          path: { target: `/x/${text}` },
          query: { target: `/x?${text}` },
          header: { headers: { P: text } },
          cookie: { headers: { cookie: text } },
        }[location],
      );
    expect(validateParameter(serialized.replace('N', '2'))).toBe('');
    expect(validateParameter(serialized.replace('N', 'two'))).toBe(`${location}:p${selectorSuffix} must be integer`);
  },
);

test('parses Swagger 2.0 collection formats and form parameters', () => {
  const service = createService('2.0', '/x', {
    parameters: [
      { name: 'csv', in: 'query', ...LIST },
      { name: 'multi', in: 'query', collectionFormat: 'multi', ...LIST },
      { name: 'age', in: 'formData', required: true, type: 'integer', minimum: 0, exclusiveMinimum: true },
      { name: 'photo', in: 'formData', type: 'file' },
    ],
  });
  const type = 'application/x-www-form-urlencoded';
  expect(formatViolations(service, { target: '/x?csv=1,2&multi=1&multi=2', type, body: 'age=1' })).toBe('');
  expect(formatViolations(service, { target: '/x?csv=1', type, body: 'age=0' })).toBe(
    'query:csv must not have fewer than 2 items; form:age must be > 0',
  );
  const multipartBody = '--b\r\nContent-Disposition: form-data; name="photo"; filename="a.png"\r\n\r\nPNG\r\n--b--\r\n';
  expect(formatViolations(service, { type: 'multipart/form-data; boundary=b', body: multipartBody })).toBe(
    'form:age is required',
  );
});

const toSchemaRef = (name) => ({ $ref: `#/s/${name}` });
const SCHEMAS = {
  Text: { type: 'string' },
  Pet: {
    oneOf: [toSchemaRef('Cat'), toSchemaRef('Dog')],
    discriminator: { propertyName: 'kind', mapping: { cat: '#/s/Cat' } },
  },
  Cat: { allOf: [toSchemaRef('Pet'), { properties: { lives: { type: 'integer' } } }] },
  Dog: { allOf: [toSchemaRef('Pet'), { required: ['bark'] }] },
  Node: { type: 'object', properties: { next: toSchemaRef('Node') } },
  User: { required: ['id', 'pin'], properties: { id: { readOnly: true }, pin: { writeOnly: true } } },
  Loop: { anyOf: [{ anyOf: [toSchemaRef('Loop')] }] },
};

test.for([
  ['3.0.3', { type: 'string', nullable: true }, null, ''],
  ['3.0.3', { type: 'string', nullable: true, enum: ['a'] }, null, '$ must be one of "a"'],
  ['3.0.3', { nullable: true, allOf: [toSchemaRef('Text')] }, null, ''],
  ['3.1.0', { type: 'string', nullable: true }, null, '$ must be string'],
  ['3.1.0', { type: ['string', 'null'] }, 1, '$ must be string or null'],
  ['2.0', { type: 'string', 'x-nullable': true }, null, ''],
  ['3.0.3', { ...toSchemaRef('Text'), maxLength: 1 }, 'ab', ''],
  ['3.1.0', { ...toSchemaRef('Text'), maxLength: 1 }, 'ab', '$ must not have more than 1 characters'],
  ['3.1.0', { exclusiveMaximum: 5 }, 5, '$ must be < 5'],
  ['3.1.0', { prefixItems: [toSchemaRef('Text')], items: { type: 'integer' } }, ['a', 'b'], '$[1] must be integer'],
  [
    '3.1.0',
    { allOf: [toSchemaRef('Node')], unevaluatedProperties: false },
    { next: {}, 'a b': 1 },
    "$['a b'] is not allowed",
  ],
  ['3.0.3', toSchemaRef('Node'), { next: { next: { next: 1 } } }, '$.next.next.next must be object'],
  ['3.0.3', toSchemaRef('Loop'), 1, ''],
  ['3.0.3', toSchemaRef('Pet'), { kind: 'Dog', bark: 1 }, ''],
  ['3.0.3', toSchemaRef('Pet'), { kind: 'cat', lives: 'nine' }, '$.lives must be integer'],
  ['3.0.3', toSchemaRef('Pet'), { bark: 1 }, '$ must match exactly one of the schemas in "oneOf", and matches 2'],
  ['3.0.3', toSchemaRef('User'), {}, '$.pin is required'],
  ['3.0.3', toSchemaRef('User'), { id: 1, pin: 1 }, ''],
  ['2.0', toSchemaRef('User'), { id: 1, pin: 1 }, '$.id is read-only'],
  ['3.0.3', { multipleOf: 0.01 }, 19.99, ''],
  ['3.0.3', { format: 'date' }, '2020-13-01', '$ must match format "date"'],
  ['3.0.3', { pattern: '^\\_a$' }, 'b', '$ must match pattern "^\\_a$"'],
  ['3.0.3', { pattern: '^\\p{Alnum}+$' }, 'b', ''],
  ['3.0.3', { items: { format: 'uuid' }, uniqueItems: true }, ['redacted-key', 'redacted-key'], ''],
])('in OpenAPI %s, applies the schema %j to %j', ([version, schema, value, expected]) => {
  const operation =
    version === '2.0'
      ? { parameters: [{ name: 'body', in: 'body', schema }] }
      : { requestBody: { content: { 'application/json': { schema } } } };
  expect(formatViolations(createService(version, '/x', operation, SCHEMAS), { body: JSON.stringify(value) })).toBe(
    expected,
  );
});

test('accepts several media types in one content key', () => {
  const service = createService('3.0.3', '/x', { responses: { 200: { content: { 'text/csv, text/plain': {} } } } });
  expect(formatViolations(service, {}, createTextResponse(200, 'a'))).toBe('');
});

test('does not download a description given as a URL', () => {
  const files = new FileResolver({ rootDirectory, watchedPaths: new Set(), restrictedPaths: new Set() });
  expect(() => new OpenApiService('http://127.0.0.1:1/api.json', files)).toThrow('never downloads a description');
});

test('validates a response by exact status, then status range, then default, and by the most specific media type', () => {
  const withSchemaType = (type) => ({ schema: { type } });
  const service = createService(
    '3.0.3',
    '/x',
    {
      responses: {
        200: { content: { '*/*': withSchemaType('array'), 'application/json': { schema: toSchemaRef('User') } } },
        '2XX': { content: { 'application/*': withSchemaType('boolean') } },
        default: { headers: { 'Retry-After': { required: true, ...withSchemaType('integer') } } },
      },
    },
    SCHEMAS,
  );
  const validateResponse = (status, type) =>
    formatViolations(service, {}, createTextResponse(status, '{"pin":1}', type));
  expect(validateResponse(200, 'application/json; charset=utf-8')).toBe('$.id is required; $.pin is write-only');
  expect(validateResponse(200, 'application/hal+json')).toBe('$ must be array');
  expect(validateResponse(201, 'application/json')).toBe('$ must be boolean');
  expect(validateResponse(201, 'text/plain')).toBe('header:content-type must be application/*');
  expect(validateResponse(503, 'text/plain')).toBe('header:retry-after is required');
});
