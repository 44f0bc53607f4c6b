import { joinSegments } from './cassette-names.js';
import type { AdminClient, TestResult } from './admin-client.js';

/** For the hooks that open and close a scope. A project's own timeout may be shorter than the wait for a write. */
export const HOOK_TIMEOUT_MS = 60_000;

export interface TestScopeKind {
  readonly isTest?: boolean;
  /** Whether it runs concurrently with its siblings, so that only the async context identifies its requests. */
  readonly isConcurrent?: boolean;
}

/** A test file, suite, fixture or test. Each has its own cassette, nested in its parent's. */
export class TestScope {
  readonly #ownCassette: string;
  /** The cassette that has this fixture's recordings, if its own has none. Other fixtures share it. */
  #fallbackCassette: string | undefined;
  #isOpen = false;
  #hasSentRequests = false;
  /** The running child, unless the children are concurrent. */
  #runningChild: TestScope | undefined;

  constructor(
    private readonly client: AdminClient,
    segment: string,
    private readonly kind: TestScopeKind = {},
    private readonly parent?: TestScope,
  ) {
    this.#ownCassette = parent ? joinSegments(parent.cassette, segment) : segment;
  }

  get cassette(): string {
    return this.#fallbackCassette ?? this.#ownCassette;
  }

  get isAutomatic(): boolean {
    return this.client.isAutomatic;
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  createChild(segment: string, kind: TestScopeKind): TestScope {
    return new TestScope(this.client, segment, kind, this);
  }

  /**
   * Returns the scope that owns a request, and marks it as having sent one. Work that a test started stays with that
   * test even after it ends, so that it cannot fail the next one. Work that a suite started, such as a server, belongs
   * to the running test.
   *
   * @param contextScope the scope in whose async context the request is made
   */
  assignOwner(contextScope: TestScope | undefined): TestScope {
    let owner = contextScope && (contextScope.kind.isTest || contextScope.#isOpen) ? contextScope : this;
    while (owner.#runningChild) owner = owner.#runningChild;
    owner.#hasSentRequests = true;
    return owner;
  }

  /**
   * Opens the scope without resetting its cassette, and makes it the parent's running child unless it is concurrent.
   */
  enter(): void {
    this.#isOpen = true;
    if (this.parent && !this.kind.isConcurrent) this.parent.#runningChild = this;
  }

  exit(): void {
    this.#isOpen = false;
    this.#hasSentRequests = false;
    if (this.parent && this.parent.#runningChild === this) this.parent.#runningChild = undefined;
  }

  /** Attributes requests to this scope instead of its running child, until the returned function is called. */
  suspend(): () => void {
    const runningChild = this.#runningChild;
    this.#runningChild = undefined;
    return () => {
      if (runningChild?.isOpen) this.#runningChild ??= runningChild;
    };
  }

  /**
   * Starts an attempt and resets the cassette, except for a file that has already sent requests while it was loading.
   */
  async open(): Promise<void> {
    if (this.parent || !this.#hasSentRequests)
      this.#fallbackCassette = await this.client.resetCassette(this.#ownCassette);
    this.enter();
  }

  /**
   * Ends the attempt. Throws if any request in the cassette missed, or if a test passed without sending a recorded
   * write. Setup code may omit writes, since what it does can depend on which tests run.
   */
  async close({ passed, partial = !this.kind.isTest }: TestResult): Promise<void> {
    this.exit();
    if (this.#fallbackCassette === undefined) await this.client.finishTest(this.cassette, { passed, partial });
    else await this.client.assertNoMisses(this.cassette);
  }
}
