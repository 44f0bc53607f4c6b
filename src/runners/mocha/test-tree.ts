import { wrapMethod } from '../../preload/wrap-method.js';
import { toNameSegment, toUniqueSegments } from '../cassette-names.js';
import type { FileScopes } from '../file-scopes.js';
import type { TestScope } from '../scope.js';

interface TreeNode {
  readonly title: string;
  readonly file?: string;
  readonly parent?: Suite;
}

export interface Suite extends TreeNode {
  readonly root: boolean;
  getHooks(name: string): readonly Runnable[];
}

/** A test or a hook. */
export interface Runnable extends TreeNode {
  readonly type: 'test' | 'hook';
  readonly parent: Suite;
  readonly state?: string;
  readonly pending: boolean;
  /** Returns the first attempt, if this is the copy for a retry. */
  retriedTest?(): Runnable | undefined;
}

/** Maps Mocha's suites and tests to scopes. */
export class TestTree {
  /** Each suite's children in source order. Mocha keeps tests and suites apart, and drops those that `.only` excludes. */
  readonly #childrenBySuite = new WeakMap<object, TreeNode[]>();
  /** Mocha gives a hook the `file` of its suite, and the root suite has none. */
  readonly #filesByHook = new WeakMap<object, string | undefined>();
  readonly #scopes = new WeakMap<TreeNode, TestScope>();

  constructor(
    suitePrototype: object,
    private readonly files: FileScopes,
  ) {
    const childrenBySuite = this.#childrenBySuite;
    const filesByHook = this.#filesByHook;
    let loadingFile: string | undefined;
    wrapMethod(
      suitePrototype,
      'emit',
      (emit) =>
        function (event, ...args) {
          if (event === 'pre-require') loadingFile = args[1] as string | undefined;
          if (event === 'post-require') loadingFile = undefined;
          return emit.call(this, event, ...args);
        },
    );
    wrapMethod(
      suitePrototype,
      '_createHook',
      (createHook) =>
        function (...args) {
          const hook = createHook.apply(this, args) as object;
          filesByHook.set(hook, loadingFile);
          return hook;
        },
    );
    for (const name of ['addTest', 'addSuite'])
      wrapMethod(
        suitePrototype,
        name,
        (add) =>
          function (child) {
            const children = childrenBySuite.get(this as Suite) ?? [];
            children.push(child as TreeNode);
            childrenBySuite.set(this as Suite, children);
            return add.call(this, child);
          },
      );
  }

  /** Returns the file that defines the top-level test, suite or hook which is or contains `node`. */
  getFile(node: Suite | Runnable): string | undefined {
    return node.parent && !node.parent.root ? this.getFile(node.parent) : (node.file ?? this.#filesByHook.get(node));
  }

  /** Whether `file` adds a test or a suite to `rootSuite`. */
  isTestFile(rootSuite: Suite, file: string | undefined): boolean {
    return !!file && !!this.#childrenBySuite.get(rootSuite)?.some((child) => child.file === file);
  }

  /** @param node any test or suite but the root */
  getScope(node: Suite | Runnable): TestScope {
    const original = ('retriedTest' in node && node.retriedTest?.()) || node;
    const existingScope = this.#scopes.get(original);
    if (existingScope) return existingScope;
    const { parent, file } = original;
    const isTopLevel = !parent || parent.root;
    const parentScope = isTopLevel ? this.files.getScope(file) : this.getScope(parent);
    const createScope = (child: TreeNode, segment: string): TestScope => {
      const scope = parentScope.createChild(segment, { isTest: 'type' in child });
      this.#scopes.set(child, scope);
      return scope;
    };
    const children = (parent && this.#childrenBySuite.get(parent)) ?? [];
    const siblings = children.filter((child) => !isTopLevel || child.file === file);
    const segments = toUniqueSegments(siblings.map(({ title }) => title));
    for (const [i, sibling] of siblings.entries())
      if (!this.#scopes.has(sibling)) createScope(sibling, segments[i] ?? '');
    return this.#scopes.get(original) ?? createScope(original, toNameSegment(original.title));
  }
}
