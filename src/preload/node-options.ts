/** Returns a value for `NODE_OPTIONS` that has the options of `nodeOptions` and requires `preloadPath` once. */
export function addPreloadOption(nodeOptions: string | undefined, preloadPath: string): string {
  const option = `--require "${preloadPath.replace(/["\\]/g, '\\$&')}"`;
  return nodeOptions?.includes(option) ? nodeOptions : `${nodeOptions ?? ''} ${option}`.trim();
}
