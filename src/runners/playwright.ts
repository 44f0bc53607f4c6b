// `wsrec/playwright`: `@playwright/test`, with a cassette for each test, hook and worker fixture.
import { test as base, type PlaywrightTestOptions } from '@playwright/test';
import { getWorkerCassette } from '../exchange/cassette.js';
import { CassetteContext } from '../preload/cassette-context.js';
import { getFileCassette, joinSegments, toNameSegment } from './cassette-names.js';
import { isolateWorkerFixtures } from './playwright-fixtures.js';
import { interceptBrowserRequests } from './browser-requests.js';
import { AdminClient } from './admin-client.js';
import { getHookSegment, type InternalTestInfo, trackHookDeclarations } from './playwright-names.js';
import { TestScope } from './scope.js';
import { RequestTracker } from './request-tracker.js';

export type * from '@playwright/test';
export {
  chromium,
  defineConfig,
  devices,
  errors,
  expect,
  firefox,
  mergeExpects,
  mergeTests,
  request,
  selectors,
  webkit,
} from '@playwright/test';

/**
 * The state of one Playwright worker process, which runs tests serially and repeats the setup that other workers have
 * run.
 */
class WorkerState {
  readonly client = new AdminClient('playwright');
  readonly root = new TestScope(this.client, joinSegments(getWorkerCassette(process.pid), 'playwright'));
  readonly tracker = RequestTracker.install(this.client, this.root);
  /** The cassettes of the files whose hooks have run. */
  readonly #openedFiles = new Set<string>();

  /** Runs `callback` in the scope of the current test, or of the current `beforeAll` or `afterAll` hook. */
  async runAttempt(info: InternalTestInfo, callback: () => Promise<void>): Promise<void> {
    const file = getFileCassette(info.file, info.project.name);
    if (/All$/.test(info._currentHookType?.() ?? '')) return this.#runHook(file, info, callback);
    const segments = info.titlePath.slice(1).map(toNameSegment);
    const scope = this.root.createChild(joinSegments(file, ...segments), { isTest: true });
    await scope.open();
    await callback();
    const { status, expectedStatus } = info;
    await scope.close({ passed: status === expectedStatus && status !== 'skipped', partial: status !== 'passed' });
  }

  /** Ends the cassettes that the setup code shares, and throws if a request outside any test or fixture missed. */
  async close(): Promise<void> {
    for (const cassette of this.#openedFiles) await this.client.endSharedCassette(cassette);
    await this.root.close({ passed: true });
  }

  async #runHook(file: string, info: InternalTestInfo, callback: () => Promise<void>): Promise<void> {
    const hookSegment = getHookSegment(info);
    const fileScope = this.root.createChild(file, {});
    if (this.#openedFiles.has(fileScope.cassette)) fileScope.enter();
    else await fileScope.open();
    this.#openedFiles.add(fileScope.cassette);
    const hookScope = hookSegment === undefined ? undefined : fileScope.createChild(hookSegment, {});
    await hookScope?.open();
    const initialErrorCount = info.errors.length;
    await callback();
    fileScope.exit();
    if (hookScope) await hookScope.close({ passed: info.errors.length === initialErrorCount });
    else await this.client.assertNoMisses(fileScope.cassette);
  }

  get proxy(): PlaywrightTestOptions['proxy'] {
    const { proxy, directHosts } = this.client.destinations;
    if (!proxy) return undefined;
    const credentials = proxy.password && { username: proxy.username, password: decodeURIComponent(proxy.password) };
    // In a browser's bypass list, `.example.com` does not match `example.com` itself.
    const bypass = directHosts.flatMap((host) => (host.startsWith('.') ? [host, host.slice(1)] : host)).join();
    return { server: proxy.origin, bypass, ...credentials };
  }
}

let worker: WorkerState | undefined;
const getWorker = (): WorkerState => (worker ??= new WorkerState());

trackHookDeclarations(base);

const testWithCassettes = base.extend<{ wsrecCassette: undefined }, { wsrecWorker: WorkerState }>({
  wsrecWorker: [
    // eslint-disable-next-line no-empty-pattern -- Playwright parses the pattern to find the fixture's dependencies
    async ({}, use, { project }) => {
      const state = getWorker();
      state.client.destinations.addApplication(project.use.baseURL);
      await use(state);
      await state.close();
    },
    { scope: 'worker', auto: true, box: true },
  ],
  wsrecCassette: [
    ({ wsrecWorker }, use, info) => wsrecWorker.runAttempt(info, () => use(undefined)),
    // This internal value, which Playwright's own fixtures use, also sets the fixture up for `beforeAll` and
    // `afterAll`.
    { auto: 'all-hooks-included' as unknown as true, box: true },
  ],
});

export const test: typeof base = isolateWorkerFixtures(
  testWithCassettes.extend({
    baseURL: ({ baseURL, wsrecWorker: { client } }, use) => {
      client.destinations.addApplication(baseURL);
      return use(baseURL ?? client.url.origin);
    },
    proxy: ({ proxy, wsrecWorker }, use) => use(proxy ?? wsrecWorker.proxy),
    // No environment variable makes a browser trust wsrec's CA. wsrec still verifies the upstreams' certificates.
    ignoreHTTPSErrors: ({ ignoreHTTPSErrors, wsrecWorker }, use) => use(ignoreHTTPSErrors || !!wsrecWorker.proxy),
    browser: async ({ browser, connectOptions }, use) => {
      await interceptBrowserRequests(browser, CassetteContext.getInstance(), !!connectOptions);
      await use(browser);
    },
  }),
  getWorker,
);
