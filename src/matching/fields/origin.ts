const ORIGIN = /^(\w+:\/\/(\[.*\]|[^:]*))(?::\d+)?$/;

/** Returns `origin` without its port if its host is in `anyPortHosts`. */
export function normalizeOrigin(origin: string, anyPortHosts: readonly string[] | undefined): string {
  if (!anyPortHosts) return origin;
  const [, originWithoutPort = '', host = ''] = ORIGIN.exec(origin) ?? [];
  return anyPortHosts.includes(host) ? originWithoutPort : origin;
}

/** Returns the common host of two origins that differ only in their ports. */
export function findHostWithDifferentPorts(firstOrigin = '', secondOrigin = ''): string | undefined {
  if (firstOrigin === secondOrigin) return undefined;
  const [, firstWithoutPort, host] = ORIGIN.exec(firstOrigin) ?? [];
  const [, secondWithoutPort] = ORIGIN.exec(secondOrigin) ?? [];
  return firstWithoutPort === secondWithoutPort ? host : undefined;
}
