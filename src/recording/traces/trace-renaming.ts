import { rewriteResponse, updateIntegrityHeaders } from '../../exchange/editing/rewrite.js';
import type { Exchange } from '../../exchange/response.js';
import type { Entry } from '../../store/files/entry.js';
import type { TracePairing } from '../../traces/comparison.js';
import { findDigestPairs } from '../../traces/digests.js';
import {
  createSubstitution,
  createSubstitutionRewrites,
  invertPair,
  substituteInRequest,
  type Substitution,
} from '../../traces/substitution.js';
import { getVariableKey, UPLOAD_PREFIX, type Variable } from '../../traces/variables.js';
import type { VolatileHeaderDetector } from '../sequences/volatile-header-detector.js';

/** Maps the live values in a new recording of a test to those of its earlier recording. */
export class TraceRenaming {
  readonly #substitution: Substitution;

  constructor(private readonly pairing: TracePairing) {
    const pairs = Object.entries(pairing.bindings)
      .filter(([key]) => !key.startsWith(UPLOAD_PREFIX))
      .map(invertPair);
    const variables = createSubstitution(pairs);
    const digests = pairing.steps.flatMap(([live, recorded]) =>
      live.isMutation && live.wildcards.length > 0
        ? findDigestPairs(live.entry, recorded.entry.request.body, variables)
        : [],
    );
    this.#substitution = createSubstitution([...pairs, ...digests]);
  }

  renameExchange(entry: Entry): Exchange {
    const { recorded, started, zone, provisional, count, id, follows, upstream, prefix, request, response } = entry;
    const renamed = rewriteResponse(response, createSubstitutionRewrites(this.#substitution, request.path));
    return {
      ...{ recorded, started, zone, provisional, count, id, follows, upstream, prefix },
      request: substituteInRequest(request, this.#substitution),
      response: updateIntegrityHeaders(response, renamed),
    };
  }

  renameVariable(variable: Variable): Variable {
    return { ...variable, value: this.#substitution.replace(getVariableKey(variable)) ?? variable.value };
  }

  /** Returns the earlier entries whose responses differ from the new ones in more than variables and volatile headers. */
  listOutdatedEntries(headerDetector: VolatileHeaderDetector): Entry[] {
    const comparisons = this.pairing.steps.map(([live, { entry }]) => {
      headerDetector.scanRequest(live.entry.request);
      const changes = headerDetector.findChanges(entry, this.renameExchange(live.entry));
      headerDetector.trackChanges(changes ?? []);
      return { entry, changes };
    });
    return comparisons.flatMap(({ entry, changes }) => (changes && headerDetector.areVolatile(changes) ? [] : entry));
  }
}
