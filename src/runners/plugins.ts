import { delimiter } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Settings } from '../config/settings.js';
import { quoteShellWord } from '../input/shell.js';
import { throwUsageError } from '../input/validation-error.js';
import { isLoopback } from '../proxy/hosts.js';

type Variables = Record<string, string>;

const joinNonEmpty = (separator: string, ...items: (string | undefined)[]): string =>
  items.filter(Boolean).join(separator);

const resolvePluginPath = (name: string): string => fileURLToPath(new URL(`runners/${name}`, import.meta.url));

/** The Node runners are detected by the preload, which every command gets. */
const getNoVariables = (): Variables => ({});

/** For each runner, the environment variables that load its plug-in. They extend the user's own values. */
const PLUGINS = {
  vitest: getNoVariables,
  jest: getNoVariables,
  mocha: getNoVariables,
  node: getNoVariables,
  // Without the directory in PYTHONPATH, as under `python -I`, PYTEST_PLUGINS is an error, so `auto` omits it. pytest
  // then finds the plug-in through an entry point in that directory.
  pytest: ({ PYTHONPATH, PYTEST_PLUGINS }, isAutomatic) => ({
    PYTHONPATH: joinNonEmpty(delimiter, PYTHONPATH, resolvePluginPath('pytest')),
    ...(!isAutomatic && { PYTEST_PLUGINS: joinNonEmpty(',', PYTEST_PLUGINS, 'wsrec_pytest') }),
  }),
  rspec: ({ SPEC_OPTS }) => ({
    SPEC_OPTS: joinNonEmpty(' ', SPEC_OPTS, `--require ${quoteShellWord(resolvePluginPath('rspec/wsrec_rspec.rb'))}`),
  }),
} satisfies Record<string, (environment: NodeJS.ProcessEnv, isAutomatic: boolean) => Variables>;

/** `auto` names the tests of every runner, and `none` those of no runner. */
export type Runner = keyof typeof PLUGINS | 'auto' | 'none';

const RUNNERS = ['auto', 'none', ...Object.keys(PLUGINS)];

export function parseRunner(name: string): Runner {
  if (RUNNERS.includes(name)) return name as Runner;
  return throwUsageError(
    name === 'playwright'
      ? 'playwright needs no flag. Have it import "wsrec/playwright", as docs/how-to/test-runners.md shows.'
      : `there is no plug-in for "${name}". Give one of ${RUNNERS.join(', ')}. Any other runner can call PUT /__wsrec/cassette.`,
  );
}

/** Returns the variables that plug-ins need besides `WSREC_URL`. */
export function getRunnerVariables(
  selectedRunner: Runner | undefined,
  { adminToken, passthrough, direct, host }: Settings,
): Variables {
  // Plug-ins call the admin API, which is off on a public address without a token.
  const runner = selectedRunner ?? (adminToken !== undefined || isLoopback(host) ? 'auto' : 'none');
  const plugins = Object.entries(PLUGINS).filter(([name]) => runner === 'auto' || runner === name);
  // wsrec can't remove a cassette header in a tunnel to these hosts, and `NO_PROXY` does not list every direct host.
  const relayedHosts = [...passthrough, ...direct];
  return {
    WSREC_RUNNER: runner,
    // If a pytest or RSpec test has started this wsrec, the command's tests are not part of that one.
    ...(process.env.WSREC_TEST_CASSETTE && { WSREC_TEST_CASSETTE: '' }),
    ...(adminToken !== undefined && { WSREC_ADMIN_TOKEN: adminToken }),
    ...(relayedHosts.length > 0 && { WSREC_PASSTHROUGH: relayedHosts.join(',') }),
    ...Object.fromEntries(
      plugins.flatMap(([, getVariables]) => Object.entries(getVariables(process.env, runner === 'auto'))),
    ),
  };
}
