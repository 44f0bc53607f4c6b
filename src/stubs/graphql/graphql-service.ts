import {
  type DocumentNode,
  execute,
  type ExecutionResult,
  getOperationAST,
  getVariableValues,
  GraphQLError,
  type GraphQLObjectType,
  type GraphQLSchema,
  isObjectType,
  Kind,
  NoSchemaIntrospectionCustomRule,
  parse,
  specifiedRules,
  validate,
} from 'graphql';
import { getErrorMessage } from '../../exchange/errors.js';
import { memoize } from '../../exchange/caching/memoize.js';
import type { Response } from '../../exchange/response.js';
import { isArray, isJsonObject } from '../../exchange/json-values.js';
import { compilePath, type PathMatcher } from '../conditions/path.js';
import type { FileResolver } from '../language/file-resolver.js';
import { createBuiltInResponse } from '../responses/http.js';
import type { SchemaSpecs } from '../language/stub-schema.js';
import type { FieldStubs, SchemaMatch, ServiceSchema } from '../services/service-schema.js';
import type { ServiceInfo } from '../public-types.js';
import { isApplicable } from '../stub.js';
import type { IncomingRequest } from '../invocation/incoming-request.js';
import {
  acceptsResponseType,
  parseMapParameter,
  MUTATION_BY_GET_ERROR,
  createErrorDraft,
  createErrorPlan,
  parsePayload,
  getContentTypeHeaders,
  validatePostBody,
  validateParameterTypes,
} from './http.js';
import { ExecutionContext, type PreparedOperation, resolveField, resolveType } from './resolvers.js';
import { parseSchema } from './schema.js';

const MAX_QUERY_TOKENS = 50_000;
const QUERY_CACHE_SIZE_CHARS = 200_000;

/**
 * A GraphQL endpoint that validates operations against a schema, serves introspection and resolves fields from stubs.
 */
export class GraphqlService implements ServiceSchema {
  readonly info: ServiceInfo;
  readonly fields = new Map<string, string[]>();
  readonly #schema: GraphQLSchema;
  readonly #matchesPath: PathMatcher;
  readonly #parseQuery: (query: string) => DocumentNode | readonly GraphQLError[];

  constructor(
    { schema: schemaSource, path = '/graphql', introspection = true }: SchemaSpecs['graphql'],
    files: FileResolver,
  ) {
    const isInline = /[{\n]/.test(schemaSource);
    const name = isInline ? 'schema' : schemaSource;
    const schema = parseSchema(isInline ? schemaSource : files.readText(schemaSource), name);
    this.#schema = schema;
    this.#matchesPath = compilePath(path);
    const roots = [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()];
    this.info = { kind: 'graphql', name, path, operations: roots.flatMap(getFieldNames) };
    for (const type of Object.values(schema.getTypeMap()).filter(isObjectType)) {
      if (isIntrospectionName(type.name)) continue;
      for (const field of Object.values(type.getFields())) {
        const argumentNames = field.args.map((argument) => argument.name);
        this.fields.set(`${type.name}.${field.name}`, argumentNames);
      }
    }
    const rules = introspection ? specifiedRules : [...specifiedRules, NoSchemaIntrospectionCustomRule];
    this.#parseQuery = memoize((query) => {
      try {
        const document = parse(query, { maxLexicalTokens: MAX_QUERY_TOKENS });
        const errors = validate(schema, document, rules);
        return errors.length > 0 ? errors : document;
      } catch (error) {
        return [error instanceof GraphQLError ? error : new GraphQLError(getErrorMessage(error))];
      }
    }, QUERY_CACHE_SIZE_CHARS);
  }

  match(incoming: IncomingRequest): SchemaMatch | undefined {
    const { request } = incoming;
    if (!this.#matchesPath(request.path)) return undefined;
    if (request.clientMessages)
      return { respond: async (stubs) => ({ response: await this.#acceptWebSocket(incoming, stubs) }) };
    const payload = parsePayload(request);
    const payloads = [payload].flat();
    // A stub or a recording may match a nonstandard request, so this error is only the fallback for a miss.
    const payloadError = validatePostBody(request, payloads);
    if (payloadError) return { fallback: createErrorPlan(payloadError, request) };
    const calls = payloads.map((call) => this.#prepareOperation(call));
    // A persisted query has no document to execute, so it is left to request-level stubs and recordings.
    if (calls.length === 0 || !calls.every((call) => call !== undefined)) return undefined;
    const isMutationByGet =
      /^(GET|HEAD)$/.test(request.method) && calls.some((call) => 'kind' in call && call.kind === 'mutation');
    const requestError = isMutationByGet ? MUTATION_BY_GET_ERROR : payloads.map(validateParameterTypes).find(Boolean);
    if (requestError) {
      const { content, headers } = createErrorDraft(requestError, request);
      return {
        skipsStubs: true,
        respond: () => Promise.resolve({ response: createBuiltInResponse(content, requestError.status, headers) }),
      };
    }
    return {
      skipsStubs: calls.every(needsNoStub),
      async respond(stubs) {
        const execution = new ExecutionContext(stubs, incoming);
        return {
          response: await executeOperations(calls, isArray(payload), execution),
          unresolvedField: execution.unresolvedFields[0],
        };
      },
    };
  }

  /** Accepts the WebSocket only if a subscription field has an applicable stub. Otherwise the recordings handle it. */
  async #acceptWebSocket(incoming: IncomingRequest, stubs: FieldStubs): Promise<Response | undefined> {
    const subscriptionStubs = getFieldNames(this.#schema.getSubscriptionType()).flatMap((name) =>
      stubs.findByField(name),
    );
    if (!subscriptionStubs.some((stub) => isApplicable(stub, incoming))) return undefined;
    return (await import('./websocket.js')).serveWebSocket((call) => this.#prepareOperation(call), incoming, stubs);
  }

  /**
   * Parses and validates `call`, which has `query`, `variables` and `operationName`. Returns `undefined` if it has no
   * query.
   */
  #prepareOperation(call: unknown): PreparedOperation | undefined {
    if (!isJsonObject(call) || typeof call.query !== 'string') return undefined;
    const document = this.#parseQuery(call.query);
    if (isArray(document)) return { errors: document };
    const operationName = typeof call.operationName === 'string' && call.operationName ? call.operationName : undefined;
    const operation = getOperationAST(document, operationName);
    if (!operation) {
      const message = operationName
        ? `Unknown operation named "${operationName}".`
        : 'Specify "operationName" to choose among the operations.';
      return { errors: [new GraphQLError(message)] };
    }
    const variables = parseMapParameter(call.variables);
    const variableValues = isJsonObject(variables) ? variables : {};
    const { errors } = getVariableValues(this.#schema, operation.variableDefinitions ?? [], variableValues);
    if (errors) return { errors };
    const isIntrospection = operation.selectionSet.selections.every(
      (selection) => selection.kind === Kind.FIELD && isIntrospectionName(selection.name.value),
    );
    return {
      schema: this.#schema,
      document,
      operationName,
      variableValues,
      fieldResolver: resolveField,
      typeResolver: resolveType,
      kind: operation.operation,
      isIntrospection,
    };
  }
}

const isIntrospectionName = (name: string): boolean => name.startsWith('__');

const getFieldNames = (type: GraphQLObjectType | null | undefined): string[] =>
  type ? Object.keys(type.getFields()).map((name) => `${type.name}.${name}`) : [];

/** The schema alone determines the response to an invalid operation or an introspection query. */
const needsNoStub = (call: PreparedOperation): boolean => 'errors' in call || call.isIntrospection;

/** Returns `undefined` if `calls` contains a subscription, or if they need stubs and none matched. */
async function executeOperations(
  calls: readonly PreparedOperation[],
  isBatch: boolean,
  execution: ExecutionContext,
): Promise<Response | undefined> {
  const results: ExecutionResult[] = [];
  for (const call of calls) {
    if ('errors' in call) results.push(call);
    else if (call.kind !== 'subscription') results.push(await execute({ ...call, contextValue: execution }));
    else return undefined;
  }
  if (execution.failure) throw execution.failure.error;
  if (!execution.hasStubResponse && !calls.every(needsNoStub)) return undefined;

  // An invalid request gets status 400 only with application/graphql-response+json (GraphQL over HTTP, 6.4).
  const { request } = execution.incoming;
  const isStrict = acceptsResponseType(request);
  const status = execution.status ?? (isStrict && calls.every((call) => 'errors' in call) ? 400 : 200);
  const headers = execution.headers.reduce(
    (mergedHeaders, stubHeaders) => mergedHeaders.withAll(stubHeaders),
    getContentTypeHeaders(request),
  );
  return createBuiltInResponse({ json: isBatch ? results : results[0] }, status, headers);
}
