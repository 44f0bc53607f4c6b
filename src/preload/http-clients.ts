import { subscribe } from 'node:diagnostics_channel';
import { loadBuiltin } from './builtins.js';
import { wrapMethod } from './wrap-method.js';

/** Lists the functions within which Node's HTTP clients open sockets. `createSocket` also covers subclasses of `Agent`. */
function listSocketOpeningMethods(): (readonly [owner: object, name: string])[] {
  const http = loadBuiltin('node:http');
  const https = loadBuiltin('node:https');
  return [
    [http, 'request'],
    [http, 'get'],
    [https, 'request'],
    [https, 'get'],
    [http.Agent.prototype, 'createSocket'],
    [loadBuiltin('node:http2'), 'connect'],
  ];
}

/**
 * Returns a predicate for whether an HTTP client is opening a socket to `port` in the current call stack. This
 * distinguishes its sockets from all others, such as a database driver's, which must not be redirected.
 */
export function watchHttpClients(): (port: number) => boolean {
  let callDepth = 0;
  for (const [owner, name] of listSocketOpeningMethods()) {
    wrapMethod(
      owner,
      name,
      (original) =>
        function (...args) {
          callDepth++;
          try {
            return original.apply(this, args);
          } finally {
            callDepth--;
          }
        },
    );
  }

  // Every copy of undici publishes this just before it connects: the one behind `fetch`, and any that the project
  // installs.
  let announcedPort: number | undefined;
  subscribe('undici:client:beforeConnect', (message) => {
    const { port, protocol } = (message as { connectParams: { port: string; protocol: string } }).connectParams;
    announcedPort = Number(port || (protocol === 'https:' ? 443 : 80));
    // A test's fake timers can intercept `queueMicrotask`, but not a promise callback.
    void Promise.resolve().then(() => (announcedPort = undefined));
  });

  return (port) => {
    if (port !== announcedPort) return callDepth > 0;
    announcedPort = undefined;
    return true;
  };
}
