/** Copies `text` for long-term storage. In V8, a slice retains the entire string that it was taken from. */
export const copyString = (text: string): string => ` ${text}`.slice(1);

/** The approximate cost of a cache entry beyond its key, in characters. */
const ENTRY_OVERHEAD = 16;

/**
 * Caches the results of the pure function `compute`, and clears the cache when its keys exceed `maxCharacters`.
 * A result of `undefined` is recomputed on each call.
 *
 * lru-cache would add 7 ms to every launch and double the cost of a hit.
 */
export function memoize<T>(compute: (key: string) => T, maxCharacters = 100_000): (key: string) => T {
  const results = new Map<string, T>();
  let characterCount = 0;
  return (key) => {
    const cachedResult = results.get(key);
    if (cachedResult !== undefined) return cachedResult;
    characterCount += key.length + ENTRY_OVERHEAD;
    if (characterCount > maxCharacters) {
      results.clear();
      characterCount = key.length;
    }
    // `key` may be a slice, which would retain its entire source string for as long as it is cached.
    const keyCopy = structuredClone(key);
    const result = compute(keyCopy);
    results.set(keyCopy, result);
    return result;
  };
}
