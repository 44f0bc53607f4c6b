import { copyString } from '../../exchange/caching/memoize.js';
import { stripWorkerPrefix } from '../../exchange/cassette.js';
import { getVariableKey, type Variable } from '../../traces/variables.js';

/** The values that this run has sent in place of recorded generated values, by cassette. */
export class GeneratedValues {
  readonly #variables = new Map<string, Map<string, Variable>>();

  add(cassette: string, variables: readonly Variable[]): void {
    const name = stripWorkerPrefix(cassette);
    const known = this.#variables.get(name) ?? new Map<string, Variable>();
    for (const variable of variables)
      known.set(getVariableKey(variable), { ...variable, value: copyString(variable.value) });
    this.#variables.set(name, known);
  }

  list(cassette: string): Variable[] {
    return [...(this.#variables.get(stripWorkerPrefix(cassette))?.values() ?? [])];
  }
}
