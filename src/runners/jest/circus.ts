// Jest's public API does not identify the running describe block or distinguish tests with the same title, and it runs
// no hooks for concurrent tests. The plug-in therefore uses the test tree of jest-circus. These types describe what it
// reads.

export type TestFunction = (this: unknown, ...args: unknown[]) => unknown;

export interface Hook {
  readonly type: 'beforeAll' | 'afterAll' | 'beforeEach' | 'afterEach';
  readonly fn: TestFunction;
  readonly parent: DescribeBlock;
  readonly asyncError: Error;
  readonly timeout: number | undefined;
  readonly seenDone: boolean;
}

export interface DescribeBlock {
  readonly type: 'describeBlock';
  readonly name: string;
  readonly children: readonly (DescribeBlock | Test)[];
  readonly hooks: Hook[];
}

export interface Test {
  readonly type: 'test';
  readonly name: string;
  readonly concurrent?: boolean;
  /** Whether it is a `test.failing`. */
  readonly failing?: boolean;
  readonly errors: readonly unknown[];
  fn: TestFunction;
}

export interface CircusState {
  readonly rootDescribeBlock: DescribeBlock;
  readonly currentlyRunningTest: Test | null;
  readonly unhandledErrors: readonly unknown[];
  hasWsrec?: true;
  /** The name of the file's project. Only the preload can determine it, since Jest does not tell the sandbox. */
  wsrecProject?: string | undefined;
}
