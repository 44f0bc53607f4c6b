import type { AdminClient } from './admin-client.js';
import { getFileCassette } from './cassette-names.js';
import { RequestTracker } from './request-tracker.js';
import { TestScope } from './scope.js';

/** The scopes of the test files that share one test tree, and whose tests and hooks may therefore alternate. */
export class FileScopes {
  readonly #scopesByPath = new Map<string | undefined, TestScope>();
  #activeScope: TestScope | undefined;

  constructor(private readonly client: AdminClient) {}

  /** Returns the scope of the file at `path`, or without one that of the unnamed cassette, which must not be opened. */
  getScope(path: string | undefined): TestScope {
    const scope = this.#scopesByPath.get(path) ?? new TestScope(this.client, path ? getFileCassette(path) : '');
    this.#scopesByPath.set(path, scope);
    return scope;
  }

  /** Attributes further requests to the file at `path`, including those of work that another file's hook has started. */
  activate(path: string | undefined): RequestTracker {
    const scope = this.getScope(path);
    if (scope !== this.#activeScope) this.#activeScope?.exit();
    this.#activeScope = scope;
    return RequestTracker.install(this.client, scope);
  }
}
