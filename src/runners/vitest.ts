// `wsrec/vitest`: a cassette for each file, suite and test.
import * as vitest from 'vitest';
import { AdminClient } from './admin-client.js';
import { adoptPreloadedPlugin } from './preloaded-client.js';
import { installVitestPlugin } from './vitest/plugin.js';

if (!adoptPreloadedPlugin()) {
  const client = new AdminClient('vitest');
  if (!('aroundEach' in vitest))
    throw new Error('wsrec/vitest needs Vitest 4.1 or later, unless the tests run as in "wsrec serve -- npm test".');
  installVitestPlugin(vitest, client);
}
