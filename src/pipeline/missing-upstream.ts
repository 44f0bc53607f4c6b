import type { Upstream } from '../context/upstream.js';
import { memoize } from '../exchange/caching/memoize.js';
import { ExchangeError } from '../exchange/errors.js';
import { getUpstreamName } from '../exchange/routing/named-origin.js';

/** Returns the `Upstream` for a request with `origin` whose route has no destination. Its `send` rejects. */
export const getMissingUpstream = memoize((origin): Upstream => {
  const name = getUpstreamName(origin);
  const message = name
    ? `The upstream ${name} has no URL. Give --upstream ${name}=URL, or add it to "upstreams" in wsrec.yaml.`
    : 'No upstream serves this path. Give --upstream, or add its prefix to "upstreams" in wsrec.yaml.';
  return { address: '', prefix: '', send: () => Promise.reject(new ExchangeError(502, 'WSREC_NO_UPSTREAM', message)) };
});
