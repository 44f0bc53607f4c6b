import { setFlagsFromString } from 'node:v8';
import { resolveSettings, type Settings } from '../config/settings.js';
import { Logger } from '../log.js';
import type { Mode } from '../pipeline/modes.js';
import { getRunnerVariables, type Runner } from '../runners/plugins.js';
import { type Service, startService } from '../service.js';
import { describeAmbiguousValues } from './ambiguous-values.js';
import { isDetached, notifyParent } from './detached.js';
import type { Flags } from './flags.js';
import { describeNoTraffic, describeUnnamedRun, finalizeRun, type RunReport } from './run-report.js';
import { getPort } from '../proxy/hosts.js';

const DEFAULT_PORT = 8080;
/** `npm run` and `npx` forward a signal that wsrec has already received. A repeat within this interval is ignored. */
const DUPLICATE_SIGNAL_WINDOW_MS = 200;

export interface RunResult {
  /** The exit status for wsrec. */
  readonly status: number;
  /** The flags that select the same ports again. */
  readonly portFlags: Pick<Flags, 'port' | 'addedPorts'>;
  /** The run was interrupted, or failed in a way that makes a learning run pointless. */
  readonly wasAborted: boolean;
  readonly hadNoTraffic: boolean;
}

/**
 * Runs the service until `wrappedCommand` exits or, without one, until SIGINT or SIGTERM. Then prints the run report.
 *
 * @param hasWarnedOfNoTraffic whether an earlier run has already reported that the command sends no request
 */
export async function runService(
  mode: Mode,
  { proto, learn, runner, ...flags }: Flags,
  wrappedCommand: readonly string[] | undefined,
  hasWarnedOfNoTraffic = false,
): Promise<RunResult> {
  const isWrapped = wrappedCommand !== undefined;
  const overrides = proto ? { ...flags, protos: proto } : flags;
  const settings = await resolveSettings({
    mode,
    overrides,
    file: overrides.config,
    environment: process.env,
    defaultPort: isWrapped ? 0 : DEFAULT_PORT,
    learn,
  });
  const logger = await Logger.create(settings.quiet);
  if (overrides.config === undefined && settings.file?.startsWith('..')) logger.info(`using ${settings.file}`);
  const startTime = Date.now();
  const review = { isWrapped, tracksReplayed: !!flags.failOnUnplayed };
  const service = await startService({ ...settings, review }, logger);
  configureHeap();

  const signals = { wasReceived: false };
  onShutdownSignal(() => {
    signals.wasReceived = true;
  });
  const variableLines = [...service.namedUrls].map(([name, url]) => `${name}=${url}\n`);
  const startupMessage = `wsrec ${mode} listening on ${service.url}\n${variableLines.join('')}`;
  let commandStatus: number | undefined;
  if (isWrapped) {
    // Standard output belongs to the wrapped command, so that it can be piped.
    if (!settings.quiet) process.stderr.write(startupMessage);
    commandStatus = await runCommand(wrappedCommand, { service, settings, runner, logger });
  } else {
    const shutdownSignal = new Promise<void>((resolve) => onShutdownSignal(resolve));
    if (isDetached()) notifyParent(service.url, startupMessage);
    else process.stdout.write(startupMessage);
    await shutdownSignal;
  }

  const { pipeline } = service.components;
  const { warnings, errors } = await shutDownService(service, () =>
    finalizeRun(pipeline, flags, { status: commandStatus, startTime }),
  );
  const { counters } = pipeline;
  // By shell convention, 126 means not executable and 127 means not found.
  const failedToSpawn = commandStatus === 126 || commandStatus === 127;
  const hadNoTraffic = isWrapped && !failedToSpawn && Object.values(counters).every((count) => count === 0);
  const hasCommandMisses = isWrapped && counters.miss > 0;
  const hasFailedSaves = counters.failedSaves > 0;
  // If the upstream never responded, the misses of a learning run would only obscure that error.
  const hasOnlyErrors = counters.error > 0 && counters.recorded + counters.replayed + counters.forwarded === 0;

  logger.printSummary(counters);
  if (!settings.quiet && !settings.learn) logger.printNotice(describeUnnamedRun(pipeline));
  if (hadNoTraffic && !hasWarnedOfNoTraffic) logger.warn(describeNoTraffic(settings.forward));
  for (const warning of warnings) printLines(logger, 'warn', warning);
  logger.printNotice(describeAmbiguousValues(pipeline.redactor.ambiguousFields));
  if (commandStatus === 0 && hasCommandMisses) logger.error('The command passed, but a request had no recording.');
  for (const error of errors) printLines(logger, 'error', error);
  return {
    status: (commandStatus ?? 0) || Number(errors.length > 0 || hasFailedSaves || hasCommandMisses),
    portFlags: {
      port: getPort(new URL(service.url)),
      addedPorts: Object.fromEntries([...service.namedUrls].map(([name, url]) => [name, getPort(new URL(url))])),
    },
    hadNoTraffic,
    wasAborted: signals.wasReceived || failedToSpawn || hasOnlyErrors || hasFailedSaves,
  };
}

interface CommandContext {
  readonly service: Service;
  readonly settings: Settings;
  readonly runner: Runner | undefined;
  readonly logger: Logger;
}

/** Runs `command` against `service` and returns its exit status. Closes `service` if the setup throws. */
async function runCommand(
  command: readonly string[],
  { service, settings, runner, logger }: CommandContext,
): Promise<number> {
  try {
    const { runWrappedCommand, createCommandVariables } = await import('./wrapped-command.js');
    const variables = { ...(await createCommandVariables(service, settings)), ...getRunnerVariables(runner, settings) };
    return await runWrappedCommand(command, variables, logger);
  } catch (error) {
    await service.close();
    throw error;
  }
}

function onShutdownSignal(listener: () => void): void {
  process.on('SIGINT', listener).on('SIGTERM', listener);
}

/** Drains `service`, calls `createReport` and closes it. A further signal aborts the requests that are in flight. */
async function shutDownService(service: Service, createReport: () => RunReport): Promise<RunReport> {
  const startTime = performance.now();
  onShutdownSignal(() => {
    if (performance.now() - startTime > DUPLICATE_SIGNAL_WINDOW_MS) service.abort();
  });
  await service.drain();
  try {
    return createReport();
  } finally {
    await service.close();
  }
}

/**
 * Disables allocation-site pretenuring and limits heap growth. The first responses are cached, so V8 would treat all
 * responses as long-lived and allocate them in old space, which only a full collection frees.
 *
 * It must run after startup, because V8 rejects the code cache of Node's built-in modules once a flag has changed.
 * The library does not call it, since the process belongs to the caller.
 */
function configureHeap(): void {
  setFlagsFromString('--no-allocation-site-pretenuring');
  setFlagsFromString('--heap-growing-percent=15');
}

/** Indents the lines of `message` after its first, so that none can pass for another entry of the log. */
function printLines(logger: Logger, level: 'warn' | 'error', message: string): void {
  const [summary = '', ...details] = message.split('\n');
  logger[level](summary);
  logger.printNotice(details.map((line) => `  ${line}`));
}
