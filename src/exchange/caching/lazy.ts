import { createRequire } from 'node:module';

/**
 * Returns a function that loads the package `name` on first use. Matching is synchronous, so it cannot use `import()`.
 */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the caller names the package's type
export function lazyRequire<Package>(name: string): () => Package {
  let loadedPackage: Package | undefined;
  return () => (loadedPackage ??= createRequire(import.meta.url)(name) as Package);
}

/** Returns a function that calls `compute` once, and returns that result on every call. */
export function memoizeResult<T extends object>(compute: () => T): () => T {
  let result: T | undefined;
  return () => (result ??= compute());
}

/** Returns a function that calls `load` once, and returns that promise on every call. */
export function memoizeAsync<T>(load: () => Promise<T>): () => Promise<T> {
  return memoizeResult(load);
}
