import { memoizeResult } from '../../exchange/caching/lazy.js';
import { MODES } from '../../pipeline/modes.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { isExposedOriginPrefix, type UpstreamTable } from '../upstream/destinations.js';

/** A service's base URL, and the port and path prefix under which wsrec exposes it. */
export interface ServiceAddress {
  readonly address: string;
  readonly prefix: string;
  /** The name of the service's own port, or `''` for the main port. */
  readonly name: string;
}

/** The services whose URLs are rewritten in responses. Replay needs no configuration, so recorded ones count too. */
export class ServiceDirectory {
  readonly #listRecorded = memoizeResult(() => this.pipeline.store?.status.listUpstreams() ?? []);

  constructor(
    private readonly upstreams: UpstreamTable,
    private readonly listenPorts: ReadonlyMap<string, number>,
    private readonly pipeline: Pick<Pipeline, 'store' | 'mode'>,
  ) {}

  /** Returns `service` and the others, with the longest address first. */
  list(service: ServiceAddress): ServiceAddress[] {
    const { upstreams, listenPorts } = this;
    const { forwards } = MODES[this.pipeline.mode];
    const isReachable = ({ name, prefix }: ServiceAddress): boolean =>
      name ? listenPorts.has(name) : !forwards && !isExposedOriginPrefix(prefix);
    const isOther = ({ name, prefix }: ServiceAddress): boolean => name !== service.name || prefix !== service.prefix;
    const recorded = forwards && listenPorts.size === 1 ? [] : this.#listRecorded().filter(isReachable).filter(isOther);
    // An exposed origin comes after a recorded service with the same address.
    const isExposed = ({ prefix }: ServiceAddress): number => Number(isExposedOriginPrefix(prefix));
    return [service, ...upstreams.destinations, ...recorded]
      .filter(({ address }) => address)
      .sort((a, b) => b.address.length - a.address.length || isExposed(a) - isExposed(b));
  }

  exposeOrigin(url: URL): void {
    this.upstreams.exposeOrigin(url);
  }
}
