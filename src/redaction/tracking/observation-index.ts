/** An occurrence of an unredacted value in an exchange. */
export interface ValueObservation {
  readonly text: string;
  /** The name of the field that contained it. */
  readonly name: string;
  /** The number of earlier values under `name` in the same response. */
  readonly ordinal: number;
  readonly kind: 'data' | 'cursor' | 'unknown';
  readonly isInResponse: boolean;
  readonly source: ObservedExchange;
}

export interface ObservedExchange {
  /** The seed of the placeholders that its response issues. */
  seed: string;
  /** The recording file, once the exchange has been saved. */
  file?: string;
}

/** The number of observations in each of the two generations. */
const GENERATION_CAPACITY = 100_000;
const MIN_TOKEN_LENGTH = 12;
const MAX_TOKEN_LENGTH = 4096;
const TOKENS = /[^\s"'<>]{12,}/g;
const RUNS = /[A-Za-z\d]{8,}/g;
const RANDOM_HINT = /\d[A-Za-z]|[A-Za-z]\d|[a-z][A-Z]|\d{12}|[a-z]{16}/;
const ISO_TIMESTAMP = /^\d{4}-\d\d-\d\dT[\d:.+Z-]+$/;

/** Returns the tokens of `text` that could be or contain a credential. */
export function extractCandidateTokens(text: string): string[] {
  if (text.length < MIN_TOKEN_LENGTH) return [];
  const tokens = text.match(TOKENS) ?? [];
  return tokens.filter(
    (token) => token.length <= MAX_TOKEN_LENGTH && RANDOM_HINT.test(token) && !ISO_TIMESTAMP.test(token),
  );
}

/** Indexes observations by their alphanumeric runs, so that a value is also found inside a URL or an HTML page. */
export class ObservationIndex {
  #currentGeneration = new Map<string, ValueObservation[]>();
  #previousGeneration = new Map<string, ValueObservation[]>();
  #count = 0;

  add(observation: ValueObservation): void {
    this.#count++;
    if (this.#count > GENERATION_CAPACITY) {
      this.#previousGeneration = this.#currentGeneration;
      this.#currentGeneration = new Map();
      this.#count = 0;
    }
    for (const key of new Set(observation.text.match(RUNS) ?? [observation.text])) {
      const observations = this.#currentGeneration.get(key);
      if (observations) observations.push(observation);
      else this.#currentGeneration.set(key, [observation]);
    }
  }

  /** Returns the observations that contain `value`, oldest first. */
  find(value: string): ValueObservation[] {
    if (this.#currentGeneration.size === 0) return [];
    const longestRun = (value.match(RUNS) ?? []).reduce(
      (longest, run) => (run.length > longest.length ? run : longest),
      '',
    );
    const key = longestRun || value;
    const observations = [...(this.#previousGeneration.get(key) ?? []), ...(this.#currentGeneration.get(key) ?? [])];
    return observations.filter(({ text }) => text.includes(value));
  }
}
