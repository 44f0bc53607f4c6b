import type { Field } from '../../exchange/field.js';
import type { Response } from '../../exchange/response.js';
import type { Endpoint, OperationRoute } from '../../exchange/routing/route.js';
import type { Invocation } from '../invocation/invocation.js';
import type { ResponseDraft, ResponsePlan } from '../responses/plan.js';
import type { ServiceInfo } from '../public-types.js';
import type { StubSelection, Stub } from '../stub.js';
import type { GraphqlField, IncomingRequest } from '../invocation/incoming-request.js';

/** A service described by a WSDL, a GraphQL schema or an OpenAPI description. `SCHEMA_KINDS` lists the kinds. */
export interface ServiceSchema {
  readonly info: ServiceInfo;
  /** The GraphQL fields that a stub can resolve individually, each with its argument names. */
  readonly fields?: ReadonlyMap<string, readonly string[]>;
  /** Returns `undefined` if the request is not for this service. */
  match(incoming: IncomingRequest): SchemaMatch | undefined;
  /** For operations identified only by their path: returns the routes by which the matcher can recognize `names`. */
  getRoutes?(names: readonly string[]): OperationRoute[];
  /** Returns the names of the path parameters of the operation `name`. */
  getPathParameters?(name: string): readonly string[] | undefined;
}

/** A schema's contribution to handling one request. */
export interface SchemaMatch {
  /** The request path is the service's own. If several schemas match, the first one with this flag is preferred. */
  readonly matchesServicePath?: boolean;
  /** The schema's name for the operation, which a stub's `operation` condition may use. */
  readonly operation?: string;
  /** The path parameters that the schema defines. */
  readonly captures?: readonly Field[];
  /** The request is invalid or queries the schema itself, so `respond` runs instead of the stubs, not after them. */
  readonly skipsStubs?: boolean;
  /** Responds before recordings are searched, or reports the field that no stub resolved. */
  respond?(stubs: FieldStubs): Promise<{ response: Response | undefined; unresolvedField?: GraphqlField }>;
  /** Converts a stub's rendered response to the operation's format. */
  readonly formatResponse?: (plan: ResponsePlan, draft: ResponseDraft, invocation: Invocation) => Response;
  /** The response that replaces a miss. */
  readonly fallback?: ResponsePlan;
  /**
   * Whether the operation has recordings, in which case `fallback` is not used. Defined only if `fallback` could be
   * mistaken for a real response; such a fallback is counted as generated.
   */
  isRecorded?(recordedEndpoints: readonly Endpoint[]): boolean;
}

/** The stubs that resolve individual GraphQL fields. */
export interface FieldStubs {
  findByField(name: string): readonly Stub[];
  choose(incoming: IncomingRequest): Promise<StubSelection | undefined>;
}
