import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { decodeTextFile } from '../exchange/encoding/charset.js';
import { escapeUnprintable } from '../exchange/encoding/printable.js';
import { throwUsageError } from '../input/validation-error.js';
import { readTextFile } from '../input/text-file.js';

/** The syntax and help text of a command. */
export interface CommandHelp {
  /** The name and arguments, such as `show <recording>`. */
  readonly usage: string;
  readonly summary: string;
  /** Help text by flag. A flag whose help contains "repeatable" collects its values in an array. */
  readonly flags?: Readonly<Record<string, string>>;
  readonly examples: readonly string[];
}

/** A command that needs no recordings directory. `run` prints its own output and returns the exit status. */
export interface StandaloneCommand<Options> extends CommandHelp {
  run(args: readonly string[], options: Options): Promise<number>;
}

export function createSubcommand(parent: Command, { usage, summary, flags = {}, examples }: CommandHelp): Command {
  const command = parent.command(usage).description(summary);
  for (const [flag, help] of Object.entries(flags)) {
    if (help.includes('repeatable'))
      command.option(flag, help, (value: string, previous?: string[]) => [...(previous ?? []), value]);
    else command.option(flag, help);
  }
  return command.addHelpText('after', `\nExamples:\n${examples.map((example) => `  ${example}`).join('\n')}`);
}

export function addStandaloneCommand(parent: Command, definition: StandaloneCommand<never>): void {
  const command = createSubcommand(parent, definition);
  command.action(async () => {
    process.exitCode = await definition.run(command.args, command.opts<never>());
  });
}

export function printLine(text: string, stream: NodeJS.WriteStream = process.stdout): void {
  stream.write(`${escapeUnprintable(text)}\n`);
}

/** Returns `argument` itself, the contents of `@FILE`, or standard input for `-` and `@-`. */
export function readTextArgument(argument: string): string {
  if (argument === '-' || argument === '@-') return decodeTextFile(readFileSync(0));
  return argument.startsWith('@') ? readTextFile(argument.slice(1)) : argument;
}

/** Parses the `values` of a flag such as `-H "Name: value"`. `flag` is used in the error message. */
export function parseHeaderFlags(flag: string, values: readonly string[] = []): [string, string][] {
  return values.map((text) => {
    const [, name, value = ''] = /^([\w!#$%&'*+.^`|~-]+) *: *(.*)$/.exec(text) ?? [];
    return [name ?? throwUsageError(`${flag}: write it as "Name: value".`), value];
  });
}
