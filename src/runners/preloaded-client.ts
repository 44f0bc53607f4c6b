import { ClientRequest } from 'node:http';
import type { AdminClient } from './admin-client.js';

/** Only Node's built-in modules are shared by all bundles and by a runner's sandbox, so one of them has the client. */
const CLIENT_KEY = Symbol.for('wsrec.preloadedClient');
const clientHolder = ClientRequest.prototype as { [CLIENT_KEY]?: AdminClient };

/** Registers `client` as that of the plug-in which the preload installs for the current test file. */
export function setPreloadedClient(client: AdminClient): AdminClient {
  clientHolder[CLIENT_KEY] = client;
  return client;
}

/**
 * Gives the names of the preloaded plug-in the precedence of one that the user has loaded. Returns `false` if the
 * preload has installed none.
 */
export function adoptPreloadedPlugin(): boolean {
  const client = clientHolder[CLIENT_KEY];
  if (client) client.isAutomatic = false;
  return client !== undefined;
}
