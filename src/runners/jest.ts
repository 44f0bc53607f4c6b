// `wsrec/jest`: a cassette for each file, describe block and test.
import { expect } from '@jest/globals';
import { AdminClient } from './admin-client.js';
import type { CircusState } from './jest/circus.js';
import { installJestPlugin } from './jest/plugin.js';
import { adoptPreloadedPlugin } from './preloaded-client.js';

function getCircusState(): CircusState {
  const key = Object.getOwnPropertySymbols(globalThis).find(({ description }) => description === 'JEST_STATE_SYMBOL');
  if (key) return Reflect.get(globalThis, key) as CircusState;
  throw new Error(
    'wsrec/jest goes in "setupFilesAfterEnv", or at the top of a test file, and needs Jest\'s default runner.',
  );
}

const circus = getCircusState();
if (!adoptPreloadedPlugin()) installJestPlugin(circus, new AdminClient('jest'), expect.getState().testPath ?? '');
