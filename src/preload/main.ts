// Loaded through NODE_OPTIONS into each Node process and worker thread of the wrapped command.
import { syncBuiltinESMExports } from 'node:module';
import { fileURLToPath } from 'node:url';
import { CassetteContext, RemoteOwner } from './cassette-context.js';
import { DESTINATION_VARIABLES } from './destinations.js';
import { FORWARDING_VARIABLE, readForwardingConfig } from './forwarding.js';
import { watchHttpClients } from './http-clients.js';
import { watchServers } from './incoming-requests.js';
import { takeInheritance, watchChildren } from './inheritance.js';
import { redirectSockets } from './redirect-sockets.js';
import { watchRunners } from './runner-detection.js';
import { REGISTRY_VARIABLE } from './server-registry.js';
import { wrapMethod } from './wrap-method.js';

// Prevents patching twice if the command runs another copy of wsrec, which adds its own preload.
const LOADED_MARKER = Symbol.for('wsrec.preload');

if (!(LOADED_MARKER in process)) {
  Object.defineProperty(process, LOADED_MARKER, { value: true });
  const forwarding = readForwardingConfig(process.env);
  if (forwarding) {
    redirectSockets(forwarding, watchHttpClients());
    suppressProxyWarning();
  }
  propagateCassettes();
  watchRunners();
  syncBuiltinESMExports();
}

/** Takes cassette names from the parent and from incoming requests, and passes them to children and outgoing requests. */
function propagateCassettes(): void {
  const inheritance = takeInheritance();
  const variables = [...DESTINATION_VARIABLES, REGISTRY_VARIABLE].map(
    (name) => [name, process.env[name] ?? inheritance?.environment[name]] as const,
  );
  const environment = Object.fromEntries(variables);
  // Most Node clients ignore HTTP_PROXY, so only FORWARDING_VARIABLE shows that a request to another host reaches wsrec.
  const context = CassetteContext.getInstance({
    ...environment,
    [FORWARDING_VARIABLE]: process.env[FORWARDING_VARIABLE],
  });
  watchServers(context);
  watchChildren(context, environment, fileURLToPath(import.meta.url));
  if (!inheritance) return;
  context.inheritedOwner = new RemoteOwner(inheritance.cassette);
  context.interceptRequests();
}

/**
 * Suppresses Node 22's warning that NODE_USE_ENV_PROXY is experimental. wsrec sets that variable, so the user cannot
 * act on it.
 */
function suppressProxyWarning(): void {
  wrapMethod(
    process,
    'emit',
    (emit) =>
      function (event, ...args) {
        const isProxyWarning =
          event === 'warning' && (args[0] as NodeJS.ErrnoException | undefined)?.code === 'UNDICI-EHPA';
        return !isProxyWarning && emit.call(this, event, ...args);
      },
  );
}
