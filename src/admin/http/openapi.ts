import { z } from 'zod';
import { mapValues } from '../../exchange/json-values.js';
import { ADMIN_PREFIX, CASSETTE_HEADER } from '../../proxy/routing/addressing.js';
import { responseSchema, stubSchema } from '../../stubs/language/stub-schema.js';
import { INPUTS, OUTPUTS } from '../schemas.js';

/** The metadata from which a route's OpenAPI operation is generated. */
export interface RouteDescription {
  readonly summary: string;
  /** The route is exempt from access checks. */
  readonly isPublic?: true;
  readonly query?: Extract<keyof typeof INPUTS, `${string}${'Filter' | 'Query'}`>;
  /** The name of a component schema. The suffix `?` makes the body optional. */
  readonly requestBody?: `${keyof typeof COMPONENTS}${'' | '?'}`;
  /** The name of a component schema, with the suffix `[]` for an array, or a media type. */
  readonly responseBody: `${keyof typeof COMPONENTS}${'' | '[]'}` | `${string}/${string}`;
  /** The success status. Defaults to 200. */
  readonly status?: number;
}

const stubInfoSchema = stubSchema.required({ id: true }).extend({
  source: z.string(),
  cassette: z.string().optional(),
  expires: z.string().optional(),
  queued: OUTPUTS.Object.optional(),
});
const allowArray = (schema: z.ZodType): z.ZodType => z.union([schema, z.array(schema)]);

const COMPONENTS = {
  ...OUTPUTS,
  Mode: INPUTS.Mode,
  Cassette: INPUTS.Cassette,
  TestResult: INPUTS.TestResult,
  Tags: INPUTS.Tags,
  Ignore: INPUTS.Ignore,
  ScenarioChange: INPUTS.ScenarioChange,
  Stub: stubSchema,
  Stubs: allowArray(stubSchema),
  StubInfo: stubInfoSchema,
  StubInfos: allowArray(stubInfoSchema),
  Reply: responseSchema,
  Replies: allowArray(responseSchema),
};

const STRING_SCHEMA = { type: 'string' };
const ERROR_DESCRIPTION =
  '400 names the invalid field. 401 means a missing token, 403 any other denial, and 503 unavailable shared state.';
const CASSETTE_PARAMETER = {
  name: CASSETTE_HEADER,
  in: 'header',
  description: 'The cassette to operate on. Defaults to all cassettes.',
  schema: STRING_SCHEMA,
};

const getSchemaUri = (name: string): string => `#/components/schemas/${name}`;

function buildComponentSchemas(): object {
  const registry = z.registry<{ id: string }>();
  for (const [id, schema] of Object.entries(COMPONENTS)) registry.add(schema, { id });
  const { schemas } = z.toJSONSchema(registry, { io: 'input', unrepresentable: 'any', uri: getSchemaUri });
  return mapValues(schemas, ({ $schema, $id, ...schema }) => schema);
}

function buildContent(name: string): object {
  if (name.includes('/')) return { [name]: { schema: STRING_SCHEMA } };
  const schema = { $ref: getSchemaUri(name.replace(/\W+$/, '')) };
  return { 'application/json': { schema: name.endsWith('[]') ? { type: 'array', items: schema } : schema } };
}

function buildParameters(path: string, query: RouteDescription['query']): object[] {
  const pathParameters = [...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
    name,
    in: 'path',
    required: true,
    schema: STRING_SCHEMA,
  }));
  const queryFields = Object.entries<z.ZodOptional<z.ZodType>>(query ? INPUTS[query].shape : {});
  const queryParameters = queryFields.map(([name, field]) => ({
    name,
    in: 'query',
    description: field.unwrap().description,
    schema: STRING_SCHEMA,
  }));
  return [...pathParameters, ...queryParameters, CASSETTE_PARAMETER];
}

/** Converts `get` and `/stubs/:id` to `getStubsById`. */
function toOperationId(method: string, path: string): string {
  return `${method} ${path.slice(1) || 'dashboard'}`
    .replaceAll(':', 'by ')
    .replace(/\W+(\w)/g, (_, letter: string) => letter.toUpperCase());
}

function buildOperation(method: string, path: string, route: RouteDescription): object {
  const { summary, isPublic, query, requestBody, responseBody, status = 200 } = route;
  return {
    operationId: toOperationId(method, path),
    summary,
    parameters: buildParameters(path, query),
    security: isPublic ? [] : undefined,
    requestBody: requestBody && { required: !requestBody.endsWith('?'), content: buildContent(requestBody) },
    responses: {
      [status]: { description: summary, content: buildContent(responseBody) },
      default: { description: ERROR_DESCRIPTION, content: buildContent('Error') },
    },
  };
}

/** Builds the OpenAPI 3.1 document of the admin API. The keys of `routes` have the form `GET /stubs/:id`. */
export function buildOpenApiDocument(routes: Record<string, RouteDescription>): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const [routeKey, route] of Object.entries(routes)) {
    const [method = '', path = ''] = routeKey.toLowerCase().split(' ');
    const pathTemplate = ADMIN_PREFIX + path.replace(/:(\w+)/g, '{$1}');
    paths[pathTemplate] = { ...paths[pathTemplate], [method]: buildOperation(method, path, route) };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'wsrec admin API', version: '1' },
    paths,
    security: [{}, { adminToken: [] }],
    components: {
      schemas: buildComponentSchemas(),
      securitySchemes: { adminToken: { type: 'http', scheme: 'bearer' } },
    },
  };
}
