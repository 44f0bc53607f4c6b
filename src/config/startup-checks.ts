import { basename } from 'node:path';
import type { Pipeline } from '../pipeline/pipeline.js';
import { MODES } from '../pipeline/modes.js';
import { UsageError } from '../exchange/errors.js';
import { parseHostname, isLoopback, getPort } from '../proxy/hosts.js';
import { isExposedOriginPrefix, type UpstreamTable } from '../proxy/upstream/destinations.js';
import type { Settings } from './settings.js';

export function assertNoProxyLoop({ host, port }: Settings, upstreams: UpstreamTable): void {
  const listensOnLoopback = isLoopback(host) || host === '0.0.0.0' || host === '::';
  const localHosts = listensOnLoopback ? [host, 'localhost', '127.0.0.1'] : [host];
  const loop = upstreams.destinations.find(({ url }) => localHosts.includes(url.hostname) && getPort(url) === port);
  if (loop)
    throw new UsageError(`The upstream ${loop.address} is on wsrec's own port. Give wsrec another with --port.`);
}

/** Yields a warning for each setting that is valid but probably unintended. */
export function* getStartupWarnings(
  { mode, dir, forward, host, adminToken }: Settings,
  upstreams: UpstreamTable,
  { store, stubs }: Pipeline,
): Generator<string> {
  if (forward && !isLoopback(host) && adminToken === undefined)
    yield `Forward proxying stays off on ${host} without --admin-token.`;
  if (mode === 'SERVE' && !stubs && store?.status.isEmpty && !store.status.hasBrokenFiles)
    yield `There are no recordings in ${dir}, so every request will miss. Check --dir, or run "wsrec record" first.`;
  // A project with only stubs needs no recordings directory, but one with a non-default name is expected to exist.
  const isCustomDirectoryMissing = store && !store.directory.exists && basename(dir) !== 'recordings';
  if (mode === 'SERVE' && stubs && isCustomDirectoryMissing)
    yield `There is no directory ${dir}, so only stubs and generated responses will be served. Check --dir.`;

  // A name identifies its service, so the URL of a named upstream may change.
  const hosts = upstreams.destinations.filter(({ name }) => !name).map(({ url }) => url.hostname);
  if (MODES[mode].saves === 'never' || hosts.length === 0) return;
  const otherHosts = new Set(
    store?.status
      .listUpstreams()
      .filter(({ name, prefix, address }) => !name && address && !isExposedOriginPrefix(prefix))
      .map(({ address }) => parseHostname(address))
      .filter((host) => !hosts.includes(host)),
  );
  if (otherHosts.size > 0) {
    yield `${dir} holds recordings of ${[...otherHosts].join(', ')}, and a request to ${hosts.join(', ')} that looks the same counts as recorded. If it is another service, give it its own --dir, or a name: --upstream NAME=URL.`;
  }
}
