import type { RequestContext } from '../../context/request-context.js';
import { getParentCassette } from '../../exchange/cassette.js';
import { rewriteResponse } from '../../exchange/editing/rewrite.js';
import type { Request } from '../../exchange/request.js';
import type { BufferedResponse } from '../../exchange/response.js';
import type { KeyedRequest } from '../../matching/matcher.js';
import { Candidates } from '../../selection/candidates.js';
import type { Selection } from '../../selection/decision.js';
import type { Recordings } from '../../selection/recordings.js';
import { Selector } from '../../selection/selector.js';
import { getRecordedSubstitution, hasChangedValues } from '../../selection/substitutions.js';
import { TreeLookup } from '../../selection/tree-lookup.js';
import type { Entry } from '../../store/files/entry.js';
import type { StepMatch } from '../../traces/cursor.js';
import { createSubstitutionRewrites, substituteInRequest } from '../../traces/substitution.js';
import { parseVariableKey, UPLOAD_PREFIX, type Variable } from '../../traces/variables.js';
import type { GeneratedValues } from './generated-values.js';

const REPLAY_ONLY = { forwards: false, saves: 'never' } as const;

/**
 * Follows a request that goes upstream through the recorded traces, as replay would. That shows which of its values are
 * generated and what they were when recorded, so that new values alone change no file.
 */
export class ShadowReplay {
  /** The request with its bound values replaced by the recorded ones. */
  readonly recordedRequest: KeyedRequest;
  readonly #candidates: Candidates;
  readonly #selection: Selection | undefined;

  /** @param context its request must have all its client messages */
  constructor(
    private readonly context: RequestContext,
    private readonly session: Recordings & { readonly generatedValues: GeneratedValues },
  ) {
    const { run, request, upstream } = context;
    const { clientMessages = [] } = request;
    const opening =
      clientMessages.length > 0 ? run.matcher.toKeyedRequest(request.with({ clientMessages: [] })) : context.keyed;
    const lookup = new TreeLookup(run, session, REPLAY_ONLY, upstream);
    const candidates = new Candidates(opening, session.traces.list(request.cassette), lookup, run, session);
    for (const [index, message] of clientMessages.entries())
      candidates.addClientMessage(run.matcher.toKeyedClientMessage(request, message, index), message);
    this.#candidates = candidates;

    // After replay has passed a request on, its test has left the recorded trace.
    const selection = context.replayAttempt
      ? undefined
      : this.#update((selector) => {
          const decision = selector.decide();
          return decision.entry && selector.advance(decision);
        });
    const match = selection?.match ?? candidates.matchers.flatMap((matcher) => matcher.listMatches())[0];
    if (match) session.generatedValues.add(request.cassette, listLiveVariables(match, request));
    this.#selection = selection;
    this.recordedRequest = this.#update((selector) => selector.toRecordedRequest(context.keyed));
  }

  /** The recording of the same step, if the request continues a recorded trace. */
  get entry(): Entry | undefined {
    return this.#selection?.match?.step.entry;
  }

  /** Binds the ids that the upstream has issued. Call it before the client can send them back. */
  observeResponse(response: BufferedResponse): void {
    const selection = this.#selection;
    if (selection?.active) this.#update((selector) => selector.adoptIds(selection, response));
  }

  /**
   * Replaces the live values that belong to other files by their recorded ones. For a test, those are the values of its
   * set-up. For a leaf, such as a list under a constant path, they are the values of all traces.
   */
  toSavedForm(request: Request, response: BufferedResponse, isInTest: boolean): [Request, BufferedResponse] {
    const { cassette, path } = request;
    const isInTrace = this.entry !== undefined || this.recordedRequest !== this.context.keyed;
    const progress = this.session.progress.get(isInTest ? getParentCassette(cassette) : cassette);
    if ((isInTrace && !isInTest) || !hasChangedValues(progress)) return [request, response];
    const substitution = getRecordedSubstitution(progress);
    return [
      substituteInRequest(request, substitution),
      rewriteResponse(response, createSubstitutionRewrites(substitution, path)),
    ];
  }

  #update<T>(update: (selector: Selector) => T): T {
    const { run, request } = this.context;
    return this.session.progress.updateLocally(request.cassette, (progress) =>
      update(new Selector(this.#candidates, run.matcher, this.session, progress)),
    );
  }
}

/** Returns the generated values in `match`, both live and recorded, as a file would list them. */
export function listLiveVariables({ step, values }: StepMatch, request: Request): Variable[] {
  return values.flatMap(({ wildcard: { kind, key, value, prefix, suffix }, live }) => {
    if (kind === 'upload') return { value: UPLOAD_PREFIX + request.body.digest };
    const listed = step.trace.variableSet.get(key) ?? step.trace.variableSet.get(value);
    if (!listed || listed.issued) return [];
    return [
      listed,
      { value: live.slice(prefix.length, live.length - suffix.length), field: parseVariableKey(key).field },
    ];
  });
}
