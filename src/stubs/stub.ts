import { isWithinCassette } from '../exchange/cassette.js';
import { getErrorCode, ExchangeError, getErrorMessage, UsageError } from '../exchange/errors.js';
import { HeaderList } from '../exchange/headers.js';
import { toArray, type JsonObject, stringifyJson } from '../exchange/json-values.js';
import { type KeyPath, throwUsageError, withKeyPath } from '../input/validation-error.js';
import { compileAuth, type AuthGuard } from './conditions/auth.js';
import type { CompileContext } from './language/compile-context.js';
import { RequestMatcher } from './conditions/request-matcher.js';
import { compileConversation, type ConversationScript } from './conversations/script.js';
import type { Dataset } from './data/datasets.js';
import type { Invocation } from './invocation/invocation.js';
import { compilePatch, type PatchChanges } from './responses/patch.js';
import { toHeaderValue, getExclusiveKey } from './responses/content.js';
import { compileDelay, type Delay, isIncremental } from './responses/delay.js';
import { compileResponsePlan, type ResponsePlan } from './responses/plan.js';
import type { StubSpec } from './language/stub-schema.js';
import { type IncomingRequest, getProtocol } from './invocation/incoming-request.js';
import { compileJson } from './templates/json.js';
import type { Renderer } from './templates/scope.js';
import { compileWebhook, type Webhook } from './outgoing/webhooks.js';

/** A stub's identity, source location and lifetime. */
export interface StubOrigin {
  readonly id: string;
  /** A file location such as `wsrec.yaml:12`, or `posted` for a runtime stub. */
  readonly source: string;
  /** The stub's source value, before variable expansion. */
  readonly definition: JsonObject;
  /** Identifies the stub in the keys of its counters in `State`. */
  readonly stateKey: string;
  /** Combined with the global `seed` to seed the stub's random values. It is stable across runs. */
  readonly seedKey: string;
  /** Tie-breaker for stubs of equal priority; the lower value is tried first. */
  readonly order: number;
  /** Expiry time in milliseconds since the epoch, or `Infinity`. */
  readonly expires: number;
  /** If set, the stub matches only requests in this cassette and its nested cassettes. */
  readonly cassette?: string;
  readonly isQueue?: boolean;
}

/** The scenario state that a stub requires, and the update that it applies. */
export interface ScenarioTransition {
  readonly name: string;
  /** The states in which the stub matches. An empty list allows any state. */
  readonly requiredStates: readonly string[];
  readonly nextState: string | undefined;
  readonly initialData: JsonObject;
  readonly renderData: Renderer<unknown> | undefined;
}

/** The stub chosen for a request, and its next response. `plan` is `undefined` for a conversation. */
export interface StubSelection {
  readonly stub: Stub;
  readonly plan: ResponsePlan | undefined;
  readonly invocation: Invocation;
}

/** A stub with any other key can't have a `statelessPlan`. */
const STATELESS_KEYS = ['id', 'title', 'description', 'priority', 'when', 'reply', 'replies'];

/** A compiled stub. Its call counts and list positions are kept in `State`. */
export class Stub {
  readonly when: RequestMatcher;
  readonly priority: number;
  readonly tags: readonly string[];
  readonly plans: readonly ResponsePlan[];
  readonly plansByCallNumber: ReadonlyMap<number, ResponsePlan>;
  readonly script: ConversationScript | undefined;
  readonly patch: Renderer<PatchChanges> | undefined;
  readonly delay: Delay | undefined;
  readonly guard: AuthGuard | undefined;
  readonly scenario: ScenarioTransition | undefined;
  readonly seed: Renderer<unknown> | undefined;
  readonly letBindings: readonly { readonly name: string; readonly render: Renderer<unknown> }[];
  readonly webhooks: readonly Webhook[];
  /** The headers that identify this stub in its responses. */
  readonly headers: HeaderList;
  readonly hasTags: boolean;
  readonly countsCalls: boolean;
  /** Responses can be appended to a runtime stub, so it tracks its list position even with a single response. */
  readonly isRuntime: boolean;
  /** The stub's only response, if it needs no state, probability or delay and can therefore skip `StubAttempt`. */
  readonly statelessPlan: ResponsePlan | undefined;

  constructor(
    readonly spec: StubSpec,
    readonly origin: StubOrigin,
    readonly dataset: Dataset | undefined,
    readonly context: CompileContext,
  ) {
    validateStubKeys(spec);
    const stubContext: CompileContext = { ...context, row: dataset, letNames: Object.keys(spec.let ?? {}) };
    const compileKey = <Spec, T>(key: KeyPath, value: Spec, compile: (value: Spec, context: CompileContext) => T): T =>
      withKeyPath(key, () => compile(value, stubContext));

    this.when = withKeyPath('when', () => new RequestMatcher(spec.when ?? {}, stubContext));
    // A stub that names only an operation takes its path from a schema, so `SchemaKind.validateStub` checks it.
    if (this.when.spec.path !== undefined || !this.when.getLiterals('operation')) validateCaptures(this.when.spec);
    this.priority = spec.priority ?? 0;
    this.tags = toArray(spec.tags);
    this.plans = toArray(spec.replies ?? spec.reply).map((response, i) =>
      compileKey(getResponseKeyPath(spec, i), response, compileResponsePlan),
    );
    this.plansByCallNumber = new Map(
      Object.entries(spec.nth ?? {}).map(([callNumber, response]) => [
        Number(callNumber),
        compileKey(['nth', callNumber], response, compileResponsePlan),
      ]),
    );
    this.script = spec.conversation && compileKey(['conversation'], spec.conversation, compileConversation);
    this.patch = spec.patch && compileKey(['patch'], spec.patch, compilePatch);
    this.delay = compileDelay(spec.delay);
    this.guard = spec.auth ? compileKey(['auth'], spec.auth, compileAuth) : undefined;
    this.scenario = spec.scenario && compileKey(['scenario'], spec.scenario, compileScenario);
    this.seed = spec.seed === undefined ? undefined : compileKey(['seed'], spec.seed, compileJson);
    this.letBindings = Object.entries(spec.let ?? {}).map(([name, value]) => ({
      name,
      render: compileKey(['let', name], value, compileJson),
    }));
    this.webhooks = (spec.webhooks ?? []).map((webhook, i) => compileKey(['webhooks', i], webhook, compileWebhook));

    this.headers = new HeaderList([
      'x-wsrec-stub',
      origin.id,
      ...(spec.title ? ['x-wsrec-stub-title', toHeaderValue(spec.title)] : []),
    ]);
    this.hasTags = !!dataset?.hasTags || [this, ...this.plans].some(({ tags }) => tags.length > 0);
    this.isRuntime = !context.environment;
    const delays = [spec, ...this.plans.map((plan) => plan.spec), ...(spec.webhooks ?? [])].map(({ delay }) => delay);
    this.countsCalls =
      this.isRuntime || spec.times !== undefined || this.plansByCallNumber.size > 0 || delays.some(isIncremental);
    const singlePlan = this.plans.length === 1 ? this.plans[0] : undefined;
    const isStateless =
      !this.countsCalls && !this.hasTags && Object.keys(spec).every((key) => STATELESS_KEYS.includes(key));
    this.statelessPlan = isStateless && !singlePlan?.delay ? singlePlan : undefined;
  }
}

export const getResponseKeyPath = ({ replies }: StubSpec, index: number): KeyPath =>
  replies ? ['replies', index] : ['reply'];

/** Sorts stubs into matching order: by descending priority, then by `origin.order`. */
export const compareStubs = (a: Stub, b: Stub): number => b.priority - a.priority || a.origin.order - b.origin.order;

/** Checks the constraints that are not part of `when`: the cassette, CORS preflights and the protocol. */
export function isApplicable({ script, origin, when }: Stub, { request }: Pick<IncomingRequest, 'request'>): boolean {
  if (!isWithinCassette(request.scope, origin.cassette ?? '')) return false;
  // A stub with no `method` condition is meant for the actual request, not for its CORS preflight.
  const isPreflight = request.method === 'OPTIONS' && request.headers.has('access-control-request-method');
  if (isPreflight && !when.spec.method) return false;
  return !script || getProtocol(request) !== 'http';
}

/** Converts a template or file error into a 500 that names the stub. Other errors with a code pass through. */
export function wrapStubError({ origin }: Stub, error: unknown): unknown {
  if (!(error instanceof UsageError) && getErrorCode(error)) return error;
  return new ExchangeError(
    500,
    'WSREC_STUB',
    `The stub ${origin.id} (${origin.source}) failed: ${getErrorMessage(error)}`,
  );
}

function validateStubKeys(spec: StubSpec): void {
  const actionKey = getExclusiveKey(spec, ['reply', 'replies', 'conversation', 'patch']);
  if (spec.patch && (spec.nth ?? spec.when?.field) !== undefined)
    withKeyPath('patch', () =>
      throwUsageError('a patch applies to a complete response, so it can\'t be combined with "nth" or "field"'),
    );
  const hasEffect = !!(actionKey ?? spec.nth ?? spec.delay ?? spec.webhooks ?? spec.scenario ?? spec.auth);
  if (!hasEffect) withKeyPath('reply', () => throwUsageError('a stub needs a "reply", such as { status: 200 }'));
}

function compileScenario(spec: NonNullable<StubSpec['scenario']>, context: CompileContext): ScenarioTransition {
  const { name, is, set, initial = {}, data } = spec;
  return {
    name,
    requiredStates: toArray(is),
    nextState: set,
    initialData: initial,
    renderData: data && withKeyPath('data', () => compileJson(data, context)),
  };
}

/** Checks that each `path:NAME` selector refers to a path parameter `:NAME` or to a regex group `<NAME>`. */
function validateCaptures(when: JsonObject): void {
  for (const selector of Object.keys(when).filter((key) => key.startsWith('path:'))) {
    const name = selector.slice('path:'.length);
    const isDeclared = [`/:${name}`, `<${name}>`].some((syntax) => stringifyJson(Object.values(when)).includes(syntax));
    if (!isDeclared) withKeyPath(['when', selector], () => throwUsageError(`the path has no ":${name}"`));
  }
}
