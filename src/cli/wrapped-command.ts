import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import spawn from 'cross-spawn';
import type { Settings } from '../config/settings.js';
import { getErrorCode, getErrorMessage } from '../exchange/errors.js';
import { addPreloadOption } from '../preload/node-options.js';
import { REGISTRY_VARIABLE } from '../preload/server-registry.js';
import type { Service } from '../service.js';
import type { Logger } from '../log.js';
import { installNodeShim } from './node-shim.js';
import { createProxyVariables } from './proxy-variables.js';

const PRELOAD_PATH = fileURLToPath(new URL('preload.cjs', import.meta.url));

/** Returns the environment variables that point the wrapped command at wsrec. No system setting is changed. */
export async function createCommandVariables(service: Service, settings: Settings): Promise<Record<string, string>> {
  return {
    ...Object.fromEntries(service.namedUrls),
    WSREC_URL: service.url,
    WSREC_ORIGINS: [...service.namedUrls.values()].join(),
    NODE_OPTIONS: addPreloadOption(process.env.NODE_OPTIONS, PRELOAD_PATH),
    ...(settings.forward && (await createProxyVariables(service, settings))),
  };
}

/** Runs a command and returns its exit status as a shell would, including 126, 127 and 128 plus a signal number. */
export async function runWrappedCommand(
  [program = '', ...args]: readonly string[],
  variables: Record<string, string>,
  logger: Logger,
): Promise<number> {
  const registryDirectory = createRegistryDirectory(logger);
  const env = {
    ...process.env,
    ...variables,
    [REGISTRY_VARIABLE]: registryDirectory,
    ...(registryDirectory && installNodeShim(registryDirectory, PRELOAD_PATH)),
  };
  const child = spawn(program, args, { stdio: 'inherit', env });
  const forwardSignal = (signal: NodeJS.Signals): void => {
    // The terminal sends Ctrl-C to the whole process group, and many commands treat a second SIGINT as a forced exit.
    if (signal !== 'SIGINT' || !process.stdin.isTTY) child.kill(signal);
  };
  process.on('SIGINT', forwardSignal).on('SIGTERM', forwardSignal);
  try {
    const [status, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals];
    return status ?? 128 + constants.signals[signal];
  } catch (error) {
    const isMissing = getErrorCode(error) === 'ENOENT';
    const reason = isMissing
      ? 'there is no such command. For a shell line, write -- sh -c "…"'
      : getErrorMessage(error);
    logger.error(`Can't run "${program}": ${reason}.`);
    return isMissing ? 127 : 126;
  } finally {
    process.off('SIGINT', forwardSignal).off('SIGTERM', forwardSignal);
    // A process that outlives the command may still add a file.
    if (registryDirectory) rmSync(registryDirectory, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** Creates the directory of the command's `ServerRegistry`. A read-only file system must not fail the command. */
function createRegistryDirectory(logger: Logger): string | undefined {
  try {
    return mkdtempSync(join(tmpdir(), 'wsrec-servers-'));
  } catch (error) {
    logger.warn(
      `Test names won't reach the command's Node servers: ${getErrorMessage(error)}. Set TMPDIR to a writable directory.`,
    );
    return undefined;
  }
}
