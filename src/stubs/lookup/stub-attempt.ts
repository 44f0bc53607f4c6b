import { getErrorCode } from '../../exchange/errors.js';
import { toText, type JsonObject } from '../../exchange/json-values.js';
import { type State, STATE_UNAVAILABLE_CODE } from '../../state/state.js';
import { toCaseInsensitiveRow } from '../data/columns.js';
import type { Invocation } from '../invocation/invocation.js';
import { Random } from '../invocation/random.js';
import { type ResponsePlan, createRejectionPlan } from '../responses/plan.js';
import { loadScenario, parseScenario, SCENARIO_KEY_PREFIX, serializeScenario } from './scenarios-and-tags.js';
import type { ExhaustionPolicy } from '../language/stub-schema.js';
import type { Scenario } from '../public-types.js';
import type { ScenarioTransition, Stub } from '../stub.js';
import type { StubSet } from '../loading/stub-set.js';
import type { WebhookSender } from '../outgoing/webhooks.js';

/** The dependencies that all stubs share while handling a request. */
export interface StubDependencies {
  readonly state: State;
  readonly stubSet: StubSet;
  readonly webhookSender: WebhookSender;
  /** Returns the responses queued through the admin API for a stub that `cassette` may not modify. */
  findQueue(stub: Stub, cassette: string): Stub | undefined;
}

interface AttemptSuccess {
  /** `undefined` if the stub defines no response, as with a conversation or a patch. */
  readonly plan: ResponsePlan | undefined;
  /** `plan` is a 401, 403 or 410 rejection, so the stub's delays, webhooks and patch don't apply. */
  readonly isRejection?: true;
  /** The queue that `plan` was taken from, if any. */
  readonly queue?: Stub;
}

/** A string is the reason why the stub was skipped, for the miss report. */
export type AttemptResult = AttemptSuccess | string;

interface Tagged {
  readonly tags: readonly string[];
}

const rejectAsExhausted = (itemName: string): AttemptResult => ({
  plan: createRejectionPlan({ status: 410, message: `There are no more ${itemName}.` }),
  isRejection: true,
});

/**
 * Runs the stateful steps of a stub whose conditions match: it counts the call, takes a response and a dataset row,
 * and advances the scenario. Each step is one atomic operation on `State`.
 */
export class StubAttempt {
  readonly #cassette: string;

  constructor(
    private readonly stub: Stub,
    private readonly invocation: Invocation,
    private readonly dependencies: StubDependencies,
    private readonly activeTags: readonly string[],
  ) {
    this.#cassette = invocation.incoming.request.scope;
  }

  /** Read-only checks run first, so that a stub that fails them consumes no call, response or row. */
  async run(): Promise<AttemptResult> {
    const { stub, invocation } = this;
    const { spec, scenario } = stub;
    const skipReason = await this.#checkPreconditions();
    if (skipReason) return skipReason;
    for (const guard of spec.auth === false ? [] : [this.dependencies.stubSet.guard, stub.guard]) {
      const rejection = await guard?.(invocation.incoming);
      if (rejection) return { plan: createRejectionPlan(rejection), isRejection: true };
    }

    const queue = this.dependencies.findQueue(stub, this.#cassette);
    invocation.callIndex = await this.#countCall(queue);
    if (invocation.callIndex >= (spec.times ?? Infinity))
      return `it has reached its limit of ${spec.times ?? 0} "times"`;
    const queuedPlan = queue && (await this.#takeResponse(queue));
    const plan = queuedPlan ?? (await this.#takeResponse(stub));
    if (plan === 'gone') return rejectAsExhausted('responses');
    const definesResponses = (spec.reply ?? spec.replies ?? spec.nth) !== undefined;
    if (!plan && definesResponses) return 'it has no active response left';

    if (stub.seed) invocation.random = new Random(toText(await invocation.render(stub.seed)) || invocation.random.seed);
    const rowFailure = await this.#bindRow();
    if (rowFailure) return rowFailure;
    await bindLetValues(stub, invocation);
    const scenarioConflict = scenario && (await this.#advanceScenario(scenario));
    if (!scenarioConflict) return { plan, queue: queuedPlan && queue };
    // A concurrent request advanced the scenario first, so roll back the call count.
    await this.dependencies.state.compareAndSwap(
      this.#cassette,
      `calls:${stub.origin.stateKey}`,
      String(invocation.callIndex + 1),
      String(invocation.callIndex),
    );
    return scenarioConflict;
  }

  /** Checks `ttl`, tags, scenario state and `chance`, and returns the reason for skipping the stub, if any. */
  async #checkPreconditions(): Promise<string | undefined> {
    const { stub, invocation } = this;
    const { state, stubSet } = this.dependencies;
    const { origin, scenario, spec } = stub;
    if (Date.now() >= origin.expires) return 'its "ttl" has expired';
    if (this.#filterByTags([stub]).length === 0) return `none of its tags is active (${stub.tags.join(', ')})`;
    if (scenario?.requiredStates.length) {
      const mismatch = describeStateMismatch(scenario, await loadScenario(state, this.#cassette, scenario));
      if (mismatch) return mismatch;
    }
    // The seed depends only on this stub's own call count, so calls to other stubs don't affect its random values.
    if (stubSet.seed !== undefined && !stub.statelessPlan?.isStatic) {
      const drawIndex = await state.getAndIncrement(this.#cassette, `draw:${origin.stateKey}`);
      invocation.random = new Random(`${stubSet.seed} ${origin.seedKey} ${drawIndex}`);
    }
    if (spec.chance !== undefined && invocation.random.next() >= spec.chance)
      return 'it was skipped at random by its "chance"';
    return undefined;
  }

  /**
   * Returns the number of earlier calls. The admin API may later set an `nth` response on any stub with an `id`, so
   * such a stub counts calls even while nothing reads the count, but then tolerates an unavailable `State`.
   */
  async #countCall(queue: Stub | undefined): Promise<number> {
    const { spec, origin, countsCalls } = this.stub;
    const isRequired = countsCalls || !!queue;
    if (!isRequired && spec.id === undefined) return 0;
    return this.dependencies.state
      .getAndIncrement(this.#cassette, `calls:${origin.stateKey}`, spec.times)
      .catch((error: unknown) => {
        if (isRequired || getErrorCode(error) !== STATE_UNAVAILABLE_CODE) throw error;
        return 0;
      });
  }

  async #takeResponse(stub: Stub): Promise<ResponsePlan | 'gone' | undefined> {
    return (
      stub.plansByCallNumber.get(this.invocation.callIndex + 1) ??
      this.#takeNext(stub, 'reply', stub.plans, stub.spec.then ?? 'last')
    );
  }

  /** Sets `row` in the template scope. Returns a result only if no row is available. */
  async #bindRow(): Promise<AttemptResult | undefined> {
    const { stub, invocation } = this;
    const { dataset } = stub;
    if (!dataset) return undefined;
    const row = dataset.isRandom
      ? invocation.random.pick(this.#filterByTags(dataset.rows))
      : await this.#takeNext(stub, 'row', dataset.rows, dataset.exhaustionPolicy);
    if (row === 'gone') return rejectAsExhausted('rows');
    if (!row) return 'its dataset has no active row left';
    invocation.values.row = toCaseInsensitiveRow(
      (await invocation.render(row.renderValues)) as JsonObject,
      dataset.findColumn,
    );
    return undefined;
  }

  /**
   * Takes the next active item, and applies `policy` after the last. Except under `loop`, the stored index stops at
   * the end of the list, so an item appended later is the next one taken.
   */
  async #takeNext<T extends Tagged>(
    stub: Stub,
    keyPrefix: string,
    items: readonly T[],
    policy: ExhaustionPolicy,
  ): Promise<T | 'gone' | undefined> {
    const activeItems = this.#filterByTags(items, stub);
    const repeatsSingleItem = activeItems.length === 1 && !stub.isRuntime && (policy === 'last' || policy === 'loop');
    if (activeItems.length === 0 || repeatsSingleItem) return activeItems[0];
    // A list that is filtered by tags has a separate index for each set of active tags.
    const tagSuffix = activeItems.length < items.length ? this.activeTags.join() : '';
    const key = `${keyPrefix}:${stub.origin.stateKey}:${tagSuffix}`;
    const index = await this.dependencies.state.getAndIncrement(
      this.#cassette,
      key,
      policy === 'loop' ? Infinity : activeItems.length,
    );
    if (index < activeItems.length) return activeItems[index];
    switch (policy) {
      case 'loop':
        return activeItems[index % activeItems.length];
      case 'last':
        return activeItems.at(-1);
      case 'gone':
        return 'gone';
      case 'next':
        return undefined;
    }
  }

  #filterByTags<T extends Tagged>(items: readonly T[], { hasTags } = this.stub): readonly T[] {
    return hasTags
      ? items.filter(({ tags }) => tags.length === 0 || tags.some((tag) => this.activeTags.includes(tag)))
      : items;
  }

  /** Checks and updates the scenario atomically, by compare-and-swap. Returns a skip reason if its state is wrong. */
  async #advanceScenario(transition: ScenarioTransition): Promise<string | undefined> {
    const { invocation } = this;
    const { state } = this.dependencies;
    const { name, initialData, nextState, renderData } = transition;
    const key = SCENARIO_KEY_PREFIX + name;
    const isReadOnly = !(nextState ?? renderData);
    for (;;) {
      const storedJson = await state.get(this.#cassette, key);
      const previous = parseScenario(name, storedJson, initialData);
      const mismatch = describeStateMismatch(transition, previous);
      if (mismatch) return mismatch;
      const changes = renderData && ((await invocation.render(renderData, { scenario: previous })) as JsonObject);
      const next = { ...previous, state: nextState ?? previous.state, data: { ...previous.data, ...changes } };
      invocation.values.scenario = { ...next, previous };
      if (isReadOnly || (await state.compareAndSwap(this.#cassette, key, storedJson, serializeScenario(next))))
        return undefined;
    }
  }
}

/** Evaluates the stub's `let` bindings in order; each may refer to earlier ones. */
export async function bindLetValues(stub: Stub, invocation: Invocation): Promise<void> {
  if (stub.letBindings.length === 0) return;
  const values: Record<string, unknown> = {};
  invocation.values.let = values;
  for (const { name, render } of stub.letBindings) values[name] = await invocation.render(render);
}

const describeStateMismatch = (
  { name, requiredStates }: ScenarioTransition,
  { state }: Scenario,
): string | undefined =>
  requiredStates.length > 0 && !requiredStates.includes(state)
    ? `the scenario "${name}" is "${state}", and has to be "${requiredStates.join('" or "')}"`
    : undefined;
