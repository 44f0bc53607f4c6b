// The plug-ins that the preload installs into the runner that it detects. The project need not have wsrec installed.
import type { RunnerAdapters } from '../preload/runner-detection.js';
import { AdminClient } from './admin-client.js';
import { wrapJestConfig, wrapJestRunner } from './jest/adapter.js';
import { patchMocha } from './mocha/plugin.js';
import { patchNodeTest } from './node-test/plugin.js';
import { setPreloadedClient } from './preloaded-client.js';
import { watchVitestWorker } from './vitest/adapter.js';

/** A copy, since tests may change `process.env` before the plug-in is installed for the next file. */
const environment = { ...process.env };

/** Returns the factory of admin clients for `runner`, or `undefined` if `--runner` excludes it. */
function getClientFactory(runner: string): (() => AdminClient) | undefined {
  const isAutomatic = environment.WSREC_RUNNER === 'auto';
  if (!isAutomatic && environment.WSREC_RUNNER !== runner) return undefined;
  return () => setPreloadedClient(new AdminClient(runner, isAutomatic, environment));
}

export const adapters: RunnerAdapters = {
  wrapJestConfig,
  wrapJestRunner: (moduleExports) => wrapJestRunner(moduleExports, getClientFactory('jest')),
  patchMocha(moduleExports) {
    const createClient = getClientFactory('mocha');
    if (createClient) patchMocha(moduleExports, createClient());
  },
  patchNodeTest(firstTest) {
    const createClient = getClientFactory('node');
    if (createClient) patchNodeTest(firstTest, createClient());
  },
  watchVitestWorker() {
    const createClient = getClientFactory('vitest');
    if (createClient) watchVitestWorker(createClient);
  },
};
