import { hasPathPrefix } from '../upstream/destinations.js';

/** Endpoints that Chromium calls in the background regardless of its flags, with a different query each time. */
const SERVICE_PATHS_BY_HOST: ReadonlyMap<string, readonly string[]> = new Map([
  ['update.googleapis.com', ['/service/update2']],
  ['clients2.google.com', ['/time']],
]);

/** Whether a request is a browser's update or time check, which belongs to no test. */
export const isBrowserService = ({ hostname }: URL, target: string): boolean =>
  !!SERVICE_PATHS_BY_HOST.get(hostname)?.some((path) => hasPathPrefix(target, path));
