import { UsageError } from '../exchange/errors.js';
import type { Environment } from '../input/environment.js';
import { isCodeSourceVariable, isReservedVariable } from '../input/upstream-names.js';
import type { Settings } from './settings.js';

/** Each name opens a port, so recordings must not be able to exhaust the file descriptors. */
const MAX_RECORDED_NAMES = 200;
const MAX_PORT = 65_535;

type PortSettings = Pick<
  Settings,
  'upstreams' | 'upstreamNames' | 'ports' | 'port' | 'hasConsecutivePorts' | 'environment' | 'dir'
>;

/**
 * Returns the port to listen on for each named upstream, in order of name. 0 stands for a free port.
 *
 * @param recordedNames the names in the recordings, which are untrusted
 */
export function assignNamedPorts(
  settings: PortSettings,
  recordedNames: readonly string[],
  warn: (message: string) => void,
): Map<string, number> {
  const names = [...settings.upstreamNames, ...selectRecordedNames(settings, recordedNames, warn)].sort();
  assertDistinctNames(names);
  for (const name of settings.ports.keys())
    if (!names.includes(name))
      warn(`${name} has a port, but no upstream or recording. Check the name, or give --upstream ${name}=URL.`);

  const reservedPorts = new Set(settings.ports.values());
  let previousPort = settings.port;
  const allocatePort = (): number => {
    if (!settings.hasConsecutivePorts) return 0;
    do previousPort++;
    while (reservedPorts.has(previousPort));
    return previousPort > MAX_PORT ? 0 : previousPort;
  };
  return new Map(names.map((name) => [name, settings.ports.get(name) ?? allocatePort()]));
}

/** Returns those of `recordedNames` that are not configured and are safe to set. Warns about the unsafe ones. */
function selectRecordedNames(
  { upstreams, environment, dir }: PortSettings,
  recordedNames: readonly string[],
  warn: (message: string) => void,
): string[] {
  const names = [...new Set(recordedNames)].filter((name) => !upstreams.has(name));
  if (names.length > MAX_RECORDED_NAMES)
    throw new UsageError(`${dir} names ${names.length} upstreams, and the limit is ${MAX_RECORDED_NAMES}.`);
  return names.filter((name) => {
    const reason = findRejectionReason(name, environment);
    if (reason) warn(`${dir} names the upstream ${name}, but that variable is not set for the command: ${reason}.`);
    return !reason;
  });
}

function findRejectionReason(name: string, environment: Environment): string | undefined {
  if (isReservedVariable(name)) return 'it is reserved for wsrec, the system or a runtime';
  const advice = `If you trust the recordings, give --upstream ${name}=URL`;
  if (isCodeSourceVariable(name)) return `it tells a tool where to download code. ${advice}`;
  const isLocalPath = /^(\/|\.\.?[\\/]|[A-Za-z]:\\)/.test(environment[name] ?? '');
  return isLocalPath ? `it holds a file path. ${advice}` : undefined;
}

/** Windows and macOS ignore case in directory names, and Windows in variable names too. */
function assertDistinctNames(names: readonly string[]): void {
  const namesByUpperCase = new Map<string, string>();
  for (const name of names) {
    const otherName = namesByUpperCase.get(name.toUpperCase());
    if (otherName) throw new UsageError(`The upstreams ${otherName} and ${name} differ only in case. Rename one.`);
    namesByUpperCase.set(name.toUpperCase(), name);
  }
}
