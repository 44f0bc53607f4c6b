import { subscribe } from 'node:diagnostics_channel';
import { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { CassetteContext, type CassetteOwner, isRemoteOwner, type OwnerResolver } from '../preload/cassette-context.js';
import type { Destinations } from '../preload/destinations.js';
import type { AdminClient, TestResult } from './admin-client.js';
import type { TestScope } from './scope.js';

const INSTANCE_KEY = Symbol.for('wsrec.traffic');

/** Attributes each request that this process sends to the test that made it, and so to that test's cassette. */
export class RequestTracker implements OwnerResolver {
  #client: AdminClient;
  #root: TestScope;
  readonly #context = CassetteContext.getInstance();
  /** The owner of the latest request on each open connection. */
  readonly #ownersBySocket = new Map<Socket, CassetteOwner>();

  /**
   * Attributes all further requests to `root` and its descendants. Runners reload this module for each test file but
   * load Node's built-in modules only once, so the singleton is stored on `ClientRequest.prototype`.
   */
  static install(client: AdminClient, root: TestScope): RequestTracker {
    const instanceHolder = ClientRequest.prototype as { [INSTANCE_KEY]?: RequestTracker };
    instanceHolder[INSTANCE_KEY] ??= new RequestTracker(client, root);
    const tracker = instanceHolder[INSTANCE_KEY];
    tracker.setRoot(client, root);
    return tracker;
  }

  private constructor(client: AdminClient, root: TestScope) {
    this.#client = client;
    this.#root = root;
    this.#context.resolver = this;
    this.#context.interceptRequests();
    subscribe('http.server.request.start', (message) =>
      this.#restoreCallerScope((message as { socket: Socket }).socket),
    );
  }

  get destinations(): Destinations {
    return this.#client.destinations;
  }

  /** Returns the scope that owns a request made in the current async context, and marks it as having sent one. */
  assignOwner(): TestScope {
    return this.#root.assignOwner(this.#getContextScope());
  }

  setRoot(client: AdminClient, root: TestScope): void {
    this.#client = client;
    this.#root = root;
    root.enter();
  }

  /** Runs `callback`, and all asynchronous work that it starts, in `scope`. */
  runInScope<T>(scope: TestScope, callback: () => T): T {
    return this.#context.storage.run(scope, callback);
  }

  /** Runs the rest of the calling function, and of those that await it, in `scope`. */
  enterScope(scope: TestScope): void {
    this.#context.storage.enterWith(scope);
  }

  /**
   * Runs one attempt of a test or a suite in `scope`, and throws if it differs from its recording.
   *
   * @param getResult returns the result of the attempt, given whether `callback` threw
   */
  async runAttempt(
    scope: TestScope,
    callback: () => unknown,
    getResult: (hasThrown: boolean) => TestResult,
  ): Promise<void> {
    await scope.open();
    let hasThrown = true;
    try {
      await this.runInScope(scope, callback);
      hasThrown = false;
    } finally {
      await scope.close(getResult(hasThrown));
    }
  }

  trackSocket(socket: Socket, owner: CassetteOwner): void {
    if (!this.#ownersBySocket.has(socket)) socket.once('close', () => this.#ownersBySocket.delete(socket));
    this.#ownersBySocket.set(socket, owner);
  }

  #getContextScope(): TestScope | undefined {
    const owner = this.#context.storage.getStore();
    return isRemoteOwner(owner) ? undefined : (owner as TestScope | undefined);
  }

  /**
   * Makes an in-process server, such as the application under test, handle a request in the scope of the test that sent
   * it.
   */
  #restoreCallerScope(serverSocket: Socket): void {
    // Both ports are compared, because connections to different servers may share a local port.
    const isPeerSocket = (clientSocket: Socket): boolean =>
      clientSocket.localPort === serverSocket.remotePort && clientSocket.remotePort === serverSocket.localPort;
    const [, callerScope] = [...this.#ownersBySocket].find(([socket]) => isPeerSocket(socket)) ?? [];
    if (callerScope ?? !this.#getContextScope()?.isOpen) this.#context.storage.enterWith(callerScope);
  }
}
