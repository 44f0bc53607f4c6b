import type { Command } from 'commander';
import { resolveSettings, type Settings } from '../config/settings.js';
import type { Mode } from '../pipeline/modes.js';
import { Logger } from '../log.js';
import { Catalog } from '../store/catalog.js';
import { createSubcommand, type CommandHelp, printLine } from './command.js';
import { addFlags, type FlagName, type Flags, readFlags } from './flags.js';

/** The result of a `DirectoryCommand`. */
export interface CommandOutput {
  /** Printed instead of `lines` with `--json`. */
  readonly data: unknown;
  readonly lines: readonly string[];
  readonly status?: number;
}

export interface DirectoryInvocation<Options> {
  readonly settings: Settings;
  readonly args: readonly string[];
  readonly options: Options;
  /** The values of the shared flags, from the command line or the environment. */
  readonly sharedFlags: Flags;
  readonly logger: Logger;
  /** Reads every recording in `dir` (default: `settings.dir`), and logs invalid files. */
  readonly loadCatalog: (dir?: string) => Catalog;
  /** Resolves the settings again after the configuration `file` has changed. */
  readonly reloadSettings: (file: string) => Promise<Settings>;
}

/** A command that operates on a recordings directory. */
export interface DirectoryCommand<Options> extends CommandHelp {
  /** The flags shared with `record`, in addition to `--dir` and `--config`. */
  readonly sharedFlagNames?: readonly FlagName[];
  /** `TRANSPARENT` if the command contacts upstreams, so that their settings are required. */
  readonly mode?: Mode;
  /** The command creates the configuration file, so none is read. */
  readonly skipsConfigFile?: true;
  run(invocation: DirectoryInvocation<Options>): CommandOutput | Promise<CommandOutput>;
}

/** Registers a command that accepts `--dir`, `--config` and `--json`, and prints its `CommandOutput`. */
export function addDirectoryCommand<Options>(program: Command, definition: DirectoryCommand<Options>): void {
  const { mode = 'SERVE' } = definition;
  const sharedFlagNames: FlagName[] = ['dir', 'config', ...(definition.sharedFlagNames ?? [])];
  const command = addFlags(createSubcommand(program, definition), sharedFlagNames).option('--json', 'print JSON');
  command.action(async () => {
    const { flags, variables } = readFlags(command, sharedFlagNames);
    const sharedFlags = { ...variables, ...flags };
    const loadSettings = (file: string | false | undefined): Promise<Settings> =>
      resolveSettings({ mode, overrides: sharedFlags, file, environment: process.env, defaultPort: 0 });
    const settings = await loadSettings(definition.skipsConfigFile ? false : sharedFlags.config);
    const logger = await Logger.create(true);
    const options = command.opts<{ json?: true }>();
    const loadCatalog = (dir = settings.dir): Catalog => new Catalog({ ...settings, dir }, logger);
    const output = await definition.run({
      settings,
      args: command.args,
      options: options as Options,
      sharedFlags,
      logger,
      loadCatalog,
      reloadSettings: loadSettings,
    });
    const text = options.json ? JSON.stringify(output.data, null, 2) : output.lines.join('\n');
    if (text) printLine(text);
    process.exitCode = output.status ?? 0;
  });
}
