/**
 * A parser's failure at `offset`. It is not an `Error`, because such bodies are common and stack traces are expensive.
 */
export class ParseFailure {
  constructor(
    readonly offset: number,
    readonly isTooDeep = false,
  ) {}
}

/** Calls `parse`, and returns the `ParseFailure` that it throws, if any. */
export function tryParse<T>(parse: () => T): T | ParseFailure {
  try {
    return parse();
  } catch (error) {
    if (error instanceof ParseFailure) return error;
    throw error;
  }
}

export function abortParse(offset: number, isTooDeep = false): never {
  // eslint-disable-next-line @typescript-eslint/only-throw-error -- `tryParse` catches it
  throw new ParseFailure(offset, isTooDeep);
}
