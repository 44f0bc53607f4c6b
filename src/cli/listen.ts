import type { Command } from 'commander';
import { type Mode, MODES } from '../pipeline/modes.js';
import { UsageError } from '../exchange/errors.js';
import { spawnDetached, isDetached } from './detached.js';
import { addFlags, FLAG_GROUPS, type FlagName, FLAGS, type Flags, readFlags } from './flags.js';
import { runService } from './run-service.js';

/** The commands that start the proxy. They differ only in their default mode. */
const COMMANDS: { name: string; mode: Mode; summary: string; examples: string[] }[] = [
  {
    name: 'record',
    mode: 'RECORD',
    summary: 'forward requests to the upstream, and save those that are new',
    examples: [
      '--upstream https://api.example.com',
      '--upstream https://api.example.com --learn -- npm test',
      '--upstream STRIPE_URL=https://api.stripe.com --upstream ORDERS_URL=http://localhost:3000 -- npm test',
      '--upstream https://api.example.com --override -- npm test',
    ],
  },
  {
    name: 'serve',
    mode: 'SERVE',
    summary: 'respond from the recordings and stubs, with no network',
    examples: ['-- npm test', '--mode serve-record --upstream https://api.example.com'],
  },
  {
    name: 'proxy',
    mode: 'TRANSPARENT',
    summary: 'forward requests, and save nothing',
    examples: ['--upstream https://api.example.com'],
  },
];

/** Flags that only some of the commands accept. */
const COMMANDS_BY_FLAG: Partial<Record<FlagName, readonly string[]>> = {
  override: ['record'],
  learn: ['record', 'serve'],
  failOnUnused: ['serve'],
  failOnUnplayed: ['serve'],
};

/** @param wrappedCommand the arguments after `--` on the command line */
export function addListenCommands(program: Command, wrappedCommand: readonly string[] | undefined): void {
  for (const { name, mode, summary, examples } of COMMANDS) {
    const names = (Object.keys(FLAGS) as FlagName[]).filter((flag) => COMMANDS_BY_FLAG[flag]?.includes(name) ?? true);
    const command = program.command(name);
    for (const [title, group] of Object.entries(FLAG_GROUPS))
      addFlags(
        command.optionsGroup(title),
        names.filter((flag) => flag in group),
      );
    command
      .description(summary)
      .usage('[options] [-- command...]')
      .allowExcessArguments()
      .addHelpText(
        'after',
        '\nEach flag has a variable, such as WSREC_UPSTREAM. A command after -- runs with WSREC_URL set.',
      )
      .addHelpText('after', `\nExamples:\n${examples.map((example) => `  wsrec ${name} ${example}`).join('\n')}`);
    command.action(async () => {
      const [extraArgument] = command.args;
      if (extraArgument) {
        const hint = /^https?:/.test(extraArgument)
          ? 'Give a URL with --upstream.'
          : 'To run a command, put -- before it.';
        throw new UsageError(`Unexpected "${extraArgument}". ${hint}`);
      }
      if (wrappedCommand?.length === 0) throw new UsageError('Give a command after --, such as: -- npm test');
      const { flags, variables } = readFlags(command, names);
      const mergedFlags = { ...variables, ...flags };
      if (flags.detach && wrappedCommand)
        throw new UsageError('--detach leaves wsrec running, and a command after -- ends it. Give one of them.');
      if (flags.runner && !wrappedCommand)
        throw new UsageError('--runner applies to a command. Give it after --, such as: -- npm test');
      const shouldDetach = mergedFlags.detach && !wrappedCommand && !isDetached();
      if (shouldDetach) {
        process.exitCode = await spawnDetached();
        return;
      }
      const effectiveMode = getRequestedMode(flags) ?? getRequestedMode(variables) ?? mode;
      process.exitCode = await runListenCommand(effectiveMode, mergedFlags, wrappedCommand);
    });
  }
}

function getRequestedMode({ mode, override }: Flags): Mode | undefined {
  if (override && mode && mode !== 'OVERRIDE')
    throw new UsageError(`--override means the mode OVERRIDE, but --mode says ${mode}. Give one of them.`);
  return override ? 'OVERRIDE' : mode;
}

/** Runs the service and returns the exit status. With `--learn`, a recording run is followed by a learning run. */
async function runListenCommand(
  mode: Mode,
  flags: Flags,
  wrappedCommand: readonly string[] | undefined,
): Promise<number> {
  if (!flags.learn || mode === 'SERVE') return (await runService(mode, flags, wrappedCommand)).status;
  if (MODES[mode].saves === 'never')
    throw new UsageError(
      `--learn needs recordings, and ${mode} saves none. Use it with "wsrec record" or "wsrec serve".`,
    );
  if (!wrappedCommand)
    throw new UsageError(
      '--learn runs the tests twice, so give their command after --. Or record first, and then run them against "wsrec serve --learn".',
    );
  const { status, portFlags, wasAborted, hadNoTraffic } = await runService(mode, flags, wrappedCommand);
  if (wasAborted) return status;
  process.stderr.write('wsrec: running the command again with no upstream, to learn which values it generates\n');
  // Values can be learned even if a test failed. The ports are reused, because the client may have stored them.
  const learningRun = await runService(
    'SERVE',
    { ...flags, ...portFlags, state: undefined },
    wrappedCommand,
    hadNoTraffic,
  );
  return status || Number(learningRun.status !== 0);
}
