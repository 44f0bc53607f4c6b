import {
  type ExecutionArgs,
  getNullableType,
  GraphQLError,
  type GraphQLFieldResolver,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
  type GraphQLTypeResolver,
  isEnumType,
  isLeafType,
  isListType,
} from 'graphql';
import type { HeaderList } from '../../exchange/headers.js';
import { isArray, isJsonObject, getOwn, type JsonObject } from '../../exchange/json-values.js';
import { generateList, generateText } from '../services/sample-values.js';
import type { Random } from '../invocation/random.js';
import { toContentValue } from '../responses/content.js';
import { type ResponseDraft, toGraphqlError } from '../responses/plan.js';
import type { FieldStubs } from '../services/service-schema.js';
import { wrapStubError, type StubSelection } from '../stub.js';
import type { GraphqlField, IncomingRequest } from '../invocation/incoming-request.js';

/** The arguments for executing an operation, or its validation errors. */
export type PreparedOperation =
  (ExecutionArgs & { kind: string; isIntrospection: boolean }) | { errors: readonly GraphQLError[] };

/** The state that resolvers accumulate while one request is executed. */
export class ExecutionContext {
  hasStubResponse = false;
  /** The root fields that no stub matched. */
  readonly unresolvedFields: GraphqlField[] = [];
  status: number | undefined;
  readonly headers: HeaderList[] = [];
  /** An error thrown by wsrec or by a stub. It is rethrown after execution, and not returned as a GraphQL error. */
  failure: { error: unknown } | undefined;

  constructor(
    readonly stubs: FieldStubs,
    readonly incoming: IncomingRequest,
  ) {}
}

/** The key under which an object carries the `Random` that generates its missing fields. */
const RANDOM_SOURCE = Symbol('random source');

export const toGraphqlField = (
  parent: unknown,
  args: JsonObject,
  { parentType, fieldName }: GraphQLResolveInfo,
): GraphqlField => ({
  name: `${parentType.name}.${fieldName}`,
  args,
  parent,
});

export const resolveField: GraphQLFieldResolver<unknown, ExecutionContext, JsonObject> = (
  parent,
  args,
  execution,
  info,
) => {
  const field = toGraphqlField(parent, args, info);
  const isRootField = !info.path.prev;
  const resolveFromParent = (): unknown => {
    const value = isJsonObject(parent) ? getOwn(parent, info.fieldName) : undefined;
    if (value === undefined && isRootField) {
      execution.unresolvedFields.push(field);
      throw new GraphQLError(`wsrec: no stub matches ${field.name} with these arguments.`);
    }
    const random = Reflect.get(Object(parent) as object, RANDOM_SOURCE) as Random | undefined;
    return random ? generateValue(info.returnType, info.fieldName, random, value) : stringifyBigInt(value);
  };
  // A root field has a parent only for a subscription event, which already contains the field's value.
  const isSubscriptionEvent = isRootField && Boolean(parent);
  if (execution.stubs.findByField(field.name).length === 0 || isSubscriptionEvent) return resolveFromParent();
  return resolveFromStub(field, execution).then((result) => {
    if (!result) return resolveFromParent();
    const { selection, draft } = result;
    const value = draft.content && toContentValue(draft.content);
    return selection.plan?.spec.random
      ? generateValue(info.returnType, info.fieldName, selection.invocation.random, value)
      : stringifyBigInt(value);
  });
};

/** Selects and renders the stub for `field`. Throws a `GraphQLError` if the stub's response is an `error`. */
export async function resolveFromStub(
  field: GraphqlField,
  execution: ExecutionContext,
): Promise<{ selection: StubSelection; draft: ResponseDraft } | undefined> {
  let selection: StubSelection | undefined;
  let draft: ResponseDraft | undefined;
  try {
    selection = await execution.stubs.choose({ ...execution.incoming, field });
    draft = selection?.plan && (await selection.invocation.render(selection.plan.renderDraft));
  } catch (error) {
    execution.failure ??= { error: selection ? wrapStubError(selection.stub, error) : error };
    throw execution.failure.error;
  }
  if (!selection || !draft) return undefined;
  execution.hasStubResponse = true;
  execution.status ??= draft.status?.http;
  execution.headers.push(draft.headers, selection.stub.headers);
  if (!draft.error) return { selection, draft };
  throw new GraphQLError(draft.error.message, {
    extensions: toGraphqlError(draft.error).extensions as JsonObject | undefined,
  });
}

/** GraphQL's built-in scalars don't accept `bigint`, so a long integer is passed as a string. */
const stringifyBigInt = (value: unknown): unknown => (typeof value === 'bigint' ? String(value) : value);

function generateValue(outputType: GraphQLOutputType, name: string, random: Random, stubValue: unknown): unknown {
  const type = getNullableType(outputType);
  if (stubValue === null) return null;
  if (isListType(type)) {
    const generateItem = (item?: unknown): unknown => generateValue(type.ofType, name, random, item);
    return isArray(stubValue) ? stubValue.map(generateItem) : generateList(random, () => generateItem());
  }
  if (!isLeafType(type)) return { ...(isJsonObject(stubValue) && stubValue), [RANDOM_SOURCE]: random };
  if (stubValue !== undefined) return stringifyBigInt(stubValue);
  if (isEnumType(type)) return random.pick(type.getValues())?.value;
  const samples = {
    Int: random.nextInteger(1, 1000),
    Float: random.nextInteger(1, 100_000) / 100,
    Boolean: random.next() < 0.5,
  };
  return getOwn<unknown>(samples, type.name) ?? generateText(type.name === 'String' ? name : type.name, random);
}

/** Without `__typename`, resolves to the first possible type that has every field of `value`. */
export const resolveType: GraphQLTypeResolver<unknown, ExecutionContext> = (value, _, { schema }, abstractType) => {
  const fields = isJsonObject(value) ? value : {};
  if (typeof fields.__typename === 'string') return fields.__typename;
  return schema
    .getPossibleTypes(abstractType)
    .find((type) => Object.keys(fields).every((name) => name in type.getFields()))?.name;
};
