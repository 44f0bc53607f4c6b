import { createRequire } from 'node:module';

interface LazyBuiltins {
  'node:http': typeof import('node:http');
  'node:http2': typeof import('node:http2');
  'node:https': typeof import('node:https');
  'node:tls': typeof import('node:tls');
}

/** Loads a built-in module on first use. A static import of these would add about 20 ms to the start of each process. */
export function loadBuiltin<Name extends keyof LazyBuiltins>(name: Name): LazyBuiltins[Name] {
  return createRequire(process.execPath)(name) as LazyBuiltins[Name];
}
