import type { RequestContext } from '../context/request-context.js';
import type { Part } from '../exchange/request.js';
import type { BufferedResponse } from '../exchange/response.js';
import type { Echo } from '../matching/conventions/convention.js';
import type { Selection } from '../selection/decision.js';
import type { Recordings } from '../selection/recordings.js';
import { getResponseSubstitution, hasChangedValues } from '../selection/substitutions.js';
import type { Entry } from '../store/files/entry.js';
import type { Substitution } from '../traces/substitution.js';
import { adaptResponse } from './adapt.js';
import { type Clock, mayContainExpiry } from './clock.js';
import { createSecretEcho } from './secret-echo.js';

/** Collects the input of `adaptResponse` from one live request and the replay state. */
export class ResponseAdapter {
  #echoes: Echo[] | undefined;
  #recordedEchoes: { entry: Entry; echoes: readonly Echo[] } | undefined;

  constructor(
    private readonly context: RequestContext,
    private readonly recordings: Recordings,
    private readonly clock: Clock,
  ) {}

  /** Adds the request ids in a conversation's client message. */
  addEchoes(echoes: readonly Echo[]): void {
    (this.#echoes ??= [...this.context.keyed.echoes]).push(...echoes);
  }

  /** Returns the response of `entry`, adapted to the request. With `parts`, those replace the response's own. */
  adapt(entry: Entry, selection: Selection | undefined, parts?: readonly Part[]): BufferedResponse {
    const { context, clock } = this;
    const hasNoExpiry = clock === 'expiries' && !(entry.mayExpire ??= mayContainExpiry(entry.response));
    return adaptResponse(parts ? { ...entry.response, parts } : entry.response, {
      echoes: this.#echoes ?? context.keyed.echoes,
      getRecordedEchoes: () => this.#getRecordedEchoes(entry),
      substitution: this.getSubstitution(entry, selection),
      bindings: selection?.active?.trace.kind === 'test' ? selection.bindings : undefined,
      path: context.request.path,
      secretEcho: createSecretEcho(context.classified, () => entry.request),
      clock: hasNoExpiry ? 'recorded' : clock,
      getRecordedMoment: () => entry.moment,
    });
  }

  /** Returns the live values of the variables in the response of `entry`, or `undefined` if none has changed. */
  getSubstitution(entry: Entry, selection: Selection | undefined): Substitution | undefined {
    const { store, learningRun, progress } = this.recordings;
    if (!learningRun && !store.traces.hasAny) return undefined;
    const cassetteProgress = progress.get(this.context.request.cassette);
    if (!hasChangedValues(cassetteProgress)) return undefined;
    return getResponseSubstitution(cassetteProgress, entry, selection, this.context.request);
  }

  #getRecordedEchoes(entry: Entry): readonly Echo[] {
    if (this.#recordedEchoes?.entry !== entry)
      this.#recordedEchoes = { entry, echoes: this.context.run.matcher.toKeyedRequest(entry.request).echoes };
    return this.#recordedEchoes.echoes;
  }
}
