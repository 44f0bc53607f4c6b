export const toSchemaRef = (name) => ({ $ref: `#/components/schemas/${name}` });
export const toJsonContent = (schema, mediaTypeFields) => ({
  content: { 'application/json': { schema, ...mediaTypeFields } },
});

export const PETS = {
  openapi: '3.0.3',
  info: { title: 'Pets', version: '1' },
  servers: [{ url: 'https://pets.example.com/api/{version}', variables: { version: { default: 'v2', enum: ['v1'] } } }],
  paths: {
    '/pets': {
      post: {
        operationId: 'pets/add',
        parameters: [{ name: 'dry', in: 'query', schema: { type: 'boolean' } }],
        requestBody: { required: true, ...toJsonContent(toSchemaRef('Pet')) },
        responses: { 202: {}, 201: toJsonContent(toSchemaRef('Pet')), default: toJsonContent({ type: 'object' }) },
      },
    },
    '/pets/mine': { get: { operationId: 'myPet', responses: { '2XX': toJsonContent(toSchemaRef('Pet')) } } },
    '/pets/{petId}': {
      parameters: [{ name: 'petId', in: 'path', required: true, schema: { type: 'integer' } }],
      get: {
        operationId: 'getPet',
        responses: {
          200: {
            content: {
              'application/xml': { schema: toSchemaRef('Pet') },
              ...toJsonContent(toSchemaRef('Pet')).content,
            },
          },
          404: toJsonContent(
            { type: 'object' },
            { examples: { gone: { value: { why: 'gone' } }, sold: { value: { why: 'sold' } } } },
          ),
        },
      },
      delete: { responses: { 204: { headers: { 'X-Left': { schema: { type: 'integer', example: 3 } } } } } },
    },
  },
  components: {
    schemas: {
      Pet: {
        type: 'object',
        required: ['id', 'name'],
        properties: {
          id: { type: 'integer', readOnly: true, xml: { attribute: true } },
          name: { type: 'string' },
          tags: { type: 'array', xml: { wrapped: true }, items: { example: 'a<b', xml: { name: 'tag' } } },
          accessToken: { type: 'string', format: 'uuid' },
          chip: { type: 'string', writeOnly: true },
        },
      },
    },
  },
};
