import { AsyncLocalStorage } from 'node:async_hooks';
import { Server, type Socket } from 'node:net';
import { encodePercent } from '../exchange/syntax/form.js';
import type { Environment } from '../input/environment.js';
import { getPort } from '../proxy/hosts.js';
import { AUTO_CASSETTE_HEADER, CASSETTE_HEADER, CONTEXT_HEADER } from '../proxy/routing/addressing.js';
import { BAGGAGE_HEADER, BAGGAGE_KEY } from '../proxy/routing/baggage.js';
import { Destinations, isLocalHost } from './destinations.js';
import { installInterceptors, type Label, type RequestLabeler } from './interceptors.js';
import { REGISTRY_VARIABLE, ServerRegistry } from './server-registry.js';

const INSTANCE_KEY = Symbol.for('wsrec.context');

/** The test, or other set of recordings, that some work belongs to. */
export interface CassetteOwner {
  readonly cassette: string;
  /** Whether a name that the user gave takes precedence. */
  readonly isAutomatic?: boolean;
}

/** The owner of work that another process or thread has named. */
export class RemoteOwner implements CassetteOwner {
  /** Identifies the class across bundles, where `instanceof` does not. */
  readonly isRemote = true;

  constructor(readonly cassette: string) {}
}

export const isRemoteOwner = (owner: CassetteOwner | undefined): owner is RemoteOwner => !!owner && 'isRemote' in owner;

/** A runner's plug-in, which knows the running test even where the async context does not. */
export interface OwnerResolver {
  readonly destinations: Destinations;
  assignOwner(): CassetteOwner;
  /** Records that a request of `owner` was sent on `socket`. */
  trackSocket(socket: Socket, owner: CassetteOwner): void;
}

/** Tracks which cassette the current work of this thread belongs to, and labels its requests with that name. */
export class CassetteContext implements RequestLabeler {
  readonly storage = new AsyncLocalStorage<CassetteOwner | undefined>();
  readonly servers: ServerRegistry;
  /** The owner of work that has no other: the test that started this process or thread. */
  inheritedOwner: RemoteOwner | undefined;
  resolver: OwnerResolver | undefined;
  /** The ports of this thread's plain TCP and TLS servers. A test may put one in front of wsrec, to cut connections. */
  readonly relayPorts = new Set<number>();
  #destinations: Destinations | undefined;
  #isIntercepting = false;
  readonly #ownersByRequest = new WeakMap<object, CassetteOwner | undefined>();

  /**
   * Returns this thread's context. Each bundle has a copy of this module, and runners reload it for each test file. Only
   * Node's built-in modules are loaded once, so the instance is stored on one of their classes.
   */
  static getInstance(environment: Environment = process.env): CassetteContext {
    if (!(INSTANCE_KEY in Server))
      Object.defineProperty(Server, INSTANCE_KEY, { value: new CassetteContext(environment) });
    return Reflect.get(Server, INSTANCE_KEY) as CassetteContext;
  }

  private constructor(private readonly environment: Environment) {
    this.servers = new ServerRegistry(environment[REGISTRY_VARIABLE]);
  }

  get destinations(): Destinations {
    return this.resolver?.destinations ?? (this.#destinations ??= new Destinations(this.environment));
  }

  /** Starts to label requests. It is deferred until there is a name, because it loads Node's HTTP modules. */
  interceptRequests(): void {
    if (!this.#isIntercepting) installInterceptors(this);
    this.#isIntercepting = true;
  }

  /** Returns the owner of the work in the current async context. */
  resolveOwner(): CassetteOwner | undefined {
    const contextOwner = this.storage.getStore();
    if (isRemoteOwner(contextOwner)) return contextOwner;
    return this.resolver?.assignOwner() ?? this.inheritedOwner;
  }

  /** Returns the header that passes the name of `owner` to `url`, or `undefined` if `url` must not receive it. */
  createLabel(url: URL, owner: CassetteOwner): Label | undefined {
    const value = encodePercent(owner.cassette);
    const isRelay = this.relayPorts.has(getPort(url)) && isLocalHost(url.hostname);
    const handler = this.destinations.getHandler(url) ?? (isRelay ? 'wsrec' : undefined);
    if (handler === 'wsrec' && isRemoteOwner(owner)) return { name: CONTEXT_HEADER, value };
    if (handler === 'wsrec') return { name: owner.isAutomatic ? AUTO_CASSETTE_HEADER : CASSETTE_HEADER, value };
    if (isLocalHost(url.hostname)) {
      // The plug-in attributes a request to a server in its own thread without a header.
      if (this.resolver && !isRemoteOwner(owner) && this.servers.isOwnPort(getPort(url))) return undefined;
      if (this.servers.hasPort(getPort(url))) return { name: CONTEXT_HEADER, value };
    }
    return handler && { name: BAGGAGE_HEADER, value: `${BAGGAGE_KEY}=${value}` };
  }

  getLabel(url: URL, request: object): Label | undefined {
    // A proxy agent serializes the head a second time from another async context, so the first owner is reused.
    const owner = this.#ownersByRequest.has(request) ? this.#ownersByRequest.get(request) : this.resolveOwner();
    this.#ownersByRequest.set(request, owner);
    return owner && this.createLabel(url, owner);
  }

  trackSocket(socket: Socket, request: object): void {
    const owner = this.#ownersByRequest.get(request);
    if (owner) this.resolver?.trackSocket(socket, owner);
  }
}
