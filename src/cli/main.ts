import { Command, CommanderError } from 'commander';
import { getErrorMessage, UsageError, WsrecError } from '../exchange/errors.js';
import { printLine } from './command.js';
import { addListenCommands } from './listen.js';
import { getVersion } from './version.js';

const QUICK_START_HELP = `
To start:
  wsrec record --learn --upstream https://api.example.com -- npm test
  wsrec serve -- npm test`;

export async function main(args: readonly string[]): Promise<void> {
  // Ignore EPIPE: the service keeps running after the reader of its output has exited.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

  const program = new Command('wsrec')
    .description(
      'Records the traffic between a program and the services that it calls, and later responds in their place.',
    )
    .version(getVersion())
    .showHelpAfterError('Add --help to see the commands and flags.')
    .addHelpText('after', QUICK_START_HELP)
    .exitOverride();
  const separatorIndex = args.indexOf('--');
  program.commandsGroup('To record and replay:');
  addListenCommands(program, separatorIndex < 0 ? undefined : args.slice(separatorIndex + 1));
  // The other commands are loaded lazily, to keep them out of the startup time of `record`, `serve` and `proxy`.
  if (!program.commands.some((command) => command.name() === args[0]))
    (await import('./tool-commands.js')).addToolCommands(program);

  program.commandsGroup('To find out more:').helpCommand('help [command]', "list a command's flags, with examples");

  try {
    await program.parseAsync(separatorIndex < 0 ? args : args.slice(0, separatorIndex), { from: 'user' });
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : 2;
      return;
    }
    const isUnexpected = error instanceof Error && !(error instanceof WsrecError);
    const text = isUnexpected ? (error.stack ?? error.message) : getErrorMessage(error);
    printLine(`error: ${text}`, process.stderr);
    process.exitCode = error instanceof UsageError ? 2 : 1;
  }
}
