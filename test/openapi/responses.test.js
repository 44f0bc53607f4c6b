import Ajv from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { expect, test } from 'vitest';
import { getValidationErrors, serveStubs } from '../support/stubs.js';
import { toJsonContent, PETS, toSchemaRef } from './descriptions.js';

const servePets = (config) => serveStubs({ openapi: 'pets.json', ...config }, { 'pets.json': PETS });

test('generates deterministic responses with and without the base path, and counts them in the summary', async () => {
  const [wsrec, secondRun, reseededRun] = await Promise.all([servePets(), servePets(), servePets({ seed: 'other' })]);
  const pet = await wsrec.json('/pets/7');
  expect(pet).toEqual({ id: 7, name: expect.any(String), tags: ['a<b'], accessToken: expect.any(String) });
  for (const base of ['/api/v2', '/api/v1', '/v2']) expect(await secondRun.json(`${base}/pets/7`)).toEqual(pet);
  expect((await wsrec.json('/pets/8')).name).not.toBe(pet.name);
  expect((await reseededRun.json('/pets/7')).name).not.toBe(pet.name);
  expect((await wsrec.send('/api/v3/pets/7')).status).toBe(501);
  expect((await wsrec.send('/pets', { method: 'POST', json: { name: 'Rex' } })).status).toBe(201);
  expect(await wsrec.send('/pets/7', { method: 'DELETE' })).toMatchObject({ status: 204, headers: { 'x-left': '3' } });
  expect((await wsrec.stop()).stderr).toContain('5 requests: 4 stubbed (4 generated from OpenAPI), 1 missed');
});

test('selects the response by Accept and Prefer, and reports each field and rule that a request violates', async () => {
  const wsrec = await servePets();
  const getPet = (headers) => wsrec.send('/pets/7', { headers });
  expect((await getPet({ accept: 'application/xml' })).text).toMatch(
    /<Pet id="7"><name>.*<tags><tag>a&lt;b<\/tag><\/tags>/,
  );
  expect((await getPet({ accept: 'text/csv' })).status).toBe(406);
  expect(await getPet({ prefer: 'code=404' })).toMatchObject({ status: 404, text: '{"why":"gone"}' });
  expect(await getPet({ prefer: 'example="sold"' })).toMatchObject({ status: 404, text: '{"why":"sold"}' });
  expect(await getPet({ prefer: 'code=418' })).toMatchObject({
    status: 400,
    text: expect.stringContaining('200, 404'),
  });
  expect((await getPet({ prefer: 'code=404, example=sald' })).text).toContain('Did you mean "sold"?');
  const teapotRequest = { method: 'POST', json: { name: 'Rex' }, headers: { prefer: 'code=418' } };
  expect((await wsrec.send('/pets', teapotRequest)).status).toBe(418);

  expect(await wsrec.send('/pets?dry=maybe', { method: 'POST', json: { tags: 1 } })).toMatchObject({
    status: 400,
    text: expect.stringContaining('query:dry must be boolean; $.name is required; $.tags must be array.'),
  });
  expect((await wsrec.send('/pets', { method: 'POST' })).text).toContain('body is required');
});

test('matches a stub by operationId, and skips request validation for it', async () => {
  const wsrec = await servePets({
    stubs: [
      { when: { operation: 'getPet', 'path:petId': 'x' }, reply: 'pet {{request.params.petId}}' },
      { when: { operation: 'pets/add' }, reply: { status: 202 } },
      { when: { operation: 'myPet' }, reply: { random: true } },
      { when: { operation: 'getPet', 'path:petId': 9 }, patch: { set: { '$.name': 'Rex' } } },
    ],
  });
  expect(await wsrec.text('/api/v2/pets/x')).toBe('pet x');
  expect((await wsrec.send('/pets/y')).status).toBe(400);
  expect((await wsrec.send('/pets', { method: 'POST', json: 5 })).status).toBe(202);
  expect((await wsrec.json('/pets/mine')).accessToken).not.toBe((await wsrec.json('/pets/mine')).accessToken);
  expect(await wsrec.json('/pets/9')).toMatchObject({ id: 9, name: 'Rex' });
  const misspelledConfig = {
    openapi: 'pets.json',
    stubs: [{ when: { operation: 'getPet', 'path:petid': 1 }, reply: 'x' }],
  };
  expect(await getValidationErrors(misspelledConfig, { 'pets.json': PETS })).toContain(
    'the path of getPet has no "petid"',
  );
});

test('generates data that an independent validator accepts against the original schemas', async () => {
  const createKindSchema = (name) => ({
    type: 'object',
    required: ['kind'],
    properties: { kind: { enum: [name, 'pet'] } },
  });
  const schemas = {
    Tree: {
      required: ['parent', 'children'],
      properties: {
        parent: { anyOf: [toSchemaRef('Tree'), { type: 'null' }] },
        children: { type: 'array', items: toSchemaRef('Tree') },
      },
    },
    Code: { type: 'string', pattern: '^[A-Z]{2}-\\d+$', minLength: 6, maxLength: 8, examples: ['wrong'] },
    Price: { type: 'number', exclusiveMinimum: 0, exclusiveMaximum: 0.001 },
    Debt: {
      allOf: [
        { type: 'number', maximum: -10 },
        { type: 'integer', multipleOf: 7 },
      ],
    },
    Set: { type: 'array', minItems: 3, uniqueItems: true, items: { enum: ['a', 'b', 'c'], default: 'a' } },
    Pair: {
      prefixItems: [
        { type: 'string', format: 'ipv6' },
        { type: 'string', format: 'date' },
      ],
      items: false,
    },
    Map: {
      type: 'object',
      minProperties: 2,
      propertyNames: { pattern: '^x-[a-z]{4}$' },
      additionalProperties: toSchemaRef('Code'),
    },
    Few: { maxProperties: 1, required: ['b'], properties: { a: true, b: { const: null } } },
    If: { properties: { a: { const: 1 } }, if: { required: ['a'] }, then: { required: ['b'] } },
    Pet: {
      oneOf: [toSchemaRef('Cat'), toSchemaRef('Dog')],
      discriminator: { propertyName: 'kind', mapping: { cat: toSchemaRef('Cat').$ref } },
    },
    Card: { type: 'object', required: ['number'], dependentRequired: { number: ['holder'] } },
    Short: { type: 'string', format: 'email', maxLength: 12 },
    Cat: createKindSchema('cat'),
    Dog: createKindSchema('Dog'),
  };
  const paths = Object.keys(schemas).map((name) => [
    `/${name}/{n}`,
    { get: { responses: { 200: toJsonContent(toSchemaRef(name), { example: true }) } } },
  ]);
  const infiniteSchema = {
    required: ['id', 'next'],
    type: 'object',
    properties: { id: {}, next: toSchemaRef('Endless') },
  };
  const description = {
    openapi: '3.1.0',
    paths: { ...Object.fromEntries(paths), '/endless': { get: { responses: { 200: toJsonContent(infiniteSchema) } } } },
    components: { schemas: { ...schemas, Endless: infiniteSchema } },
  };
  for (const name of ['Tree', 'Few', 'If']) schemas[name].type = 'object';
  schemas.Pair.type = 'array';
  const wsrec = await serveStubs({ openapi: 'a.json' }, { 'a.json': description });
  const ajv = addFormats(new Ajv({ strict: false })).addSchema(description, 'a');
  for (const name of Object.keys(schemas))
    for (let n = 0; n < 5; n++) {
      const { status, text } = await wsrec.send(`/${name}/${n}`);
      expect([name, status, ajv.validate(`a${toSchemaRef(name).$ref}`, JSON.parse(text))], text).toEqual([
        name,
        200,
        true,
      ]);
    }
  expect(await wsrec.json('/Pet/1')).toEqual({ kind: 'cat' });
  expect(await wsrec.send('/endless')).toMatchObject({
    status: 500,
    text: expect.stringContaining('found for "next"'),
  });
});

test('resolves circular references across Swagger YAML files, and reloads them on change', async () => {
  const createOrderSchema = (example) => `Order:
  properties:
    id: { type: integer, example: ${example} }
    day: { type: string, example: 2020-01-02 }
    customer: { $ref: '../shop.yaml#/definitions/Customer' }`;
  const wsrec = await serveStubs(
    {
      openapi: [
        { file: 'shop.yaml', path: '/shop' },
        { file: 'pets.json', replies: false },
      ],
    },
    {
      'pets.json': PETS,
      'parts/order.yaml': createOrderSchema('9007199254740993'),
      'shop.yaml': `swagger: 2.0
basePath: /v1
paths:
  /order: { get: { responses: { 200: { schema: { $ref: 'parts/order.yaml#/Order' } } } } }
definitions:
  Customer: { properties: { last: { $ref: 'parts/order.yaml#/Order' }, vip: { enum: [true] } } }`,
    },
  );
  expect(await wsrec.text('/shop/v1/order')).toBe('{"id":9007199254740993,"day":"2020-01-02","customer":{"vip":true}}');
  expect((await wsrec.send('/order')).status).toBe(501);
  expect((await wsrec.send('/pets/seven')).status).toBe(501);
  wsrec.project.write('parts/order.yaml', createOrderSchema(2));
  await expect.poll(async () => (await wsrec.json('/shop/order')).id, { timeout: 10_000 }).toBe(2);
});

test('reports the file and line of each error in a description, and does not fetch a URL reference', async () => {
  const validateDescription = (text) =>
    getValidationErrors({ openapi: 'a.yaml' }, { 'a.yaml': text, 'b.yaml': 'B:\n  type: strng' });
  const [referenceErrors, syntaxErrors, versionErrors] = await Promise.all([
    validateDescription(`openapi: 3.0.3
components:
  schemas:
    Url: { $ref: 'http://127.0.0.1:1/pet.json' }
    Slip: { $ref: '#/components/schemas/Ur1' }
    File: { $ref: c.yaml }
    Other: { $ref: 'b.yaml#/B' }
    Self: { $ref: '#/components/schemas/Self' }
    Data: { example: { $ref: nowhere } }`),
    validateDescription('openapi: 3.0.3\npaths: {}\npaths: {}'),
    validateDescription('openapi: 4.0.0'),
  ]);
  expect(referenceErrors).toMatch(/a\.yaml:4: .* is a URL, and wsrec never downloads/);
  expect(referenceErrors).toMatch(/a\.yaml:5: .*Did you mean "Url"/);
  expect(referenceErrors).toMatch(/a\.yaml:6: .*there is no file c\.yaml/);
  expect(referenceErrors).toMatch(/b\.yaml:2: B\.type: "strng" is not a type/);
  expect(referenceErrors).toMatch(/a\.yaml:8: .*in a cycle/);
  expect(referenceErrors).not.toContain('nowhere');
  expect(syntaxErrors).toContain('a.yaml:3: this is not valid YAML');
  expect(versionErrors).toContain('a.yaml:1: openapi: wsrec reads the versions 2.0, 3.0 and 3.1');
});
