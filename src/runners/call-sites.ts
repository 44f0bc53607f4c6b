import { fileURLToPath } from 'node:url';

/** Returns the paths of the files on the stack, starting with the one that called `callee`. */
export function listCallerPaths(callee: (...args: never[]) => unknown): string[] {
  const holder: { stack?: NodeJS.CallSite[] } = {};
  const originalFormatter: unknown = Reflect.get(Error, 'prepareStackTrace');
  Error.prepareStackTrace = (_, callSites) => callSites;
  Error.captureStackTrace(holder, callee);
  const fileNames = (holder.stack ?? []).map((callSite) => callSite.getFileName() ?? '');
  Reflect.set(Error, 'prepareStackTrace', originalFormatter);
  return fileNames.map((fileName) => (fileName.startsWith('file:') ? fileURLToPath(fileName) : fileName));
}
