import type { Command } from 'commander';
import { addStandaloneCommand } from './command.js';
import { addCommand } from './commands/add.js';
import { caCommand } from './commands/ca.js';
import { checkCommand } from './commands/check.js';
import { explainCommand } from './commands/explain.js';
import { exportCommand } from './commands/export.js';
import { graphqlQueryCommand, graphqlValidateCommand } from './commands/graphql.js';
import { grpcCallCommand, grpcListCommand } from './commands/grpc.js';
import { importCommand } from './commands/import.js';
import { initCommand } from './commands/init.js';
import { learnCommand } from './commands/learn.js';
import { lsCommand } from './commands/ls.js';
import { pruneCommand } from './commands/prune.js';
import { showCommand } from './commands/show.js';
import { stopCommand } from './commands/stop.js';
import { treeCommand } from './commands/tree.js';
import { verifyCommand } from './commands/verify.js';
import { addDirectoryCommand, type DirectoryCommand } from './directory-command.js';

/** Commands by the title of their section in the help. */
const DIRECTORY_COMMANDS: Record<string, readonly DirectoryCommand<never>[]> = {
  'To inspect recordings:': [lsCommand, showCommand, treeCommand, explainCommand],
  'To maintain recordings:': [checkCommand, verifyCommand, pruneCommand, learnCommand],
  'To set up, or to move from another tool:': [initCommand, importCommand, exportCommand, caCommand],
};

/** Registers every command other than `record`, `serve` and `proxy`. */
export function addToolCommands(program: Command): void {
  addStandaloneCommand(program, stopCommand);
  for (const [title, commands] of Object.entries(DIRECTORY_COMMANDS))
    for (const command of commands) addDirectoryCommand(program.commandsGroup(title), command);
  addStandaloneCommand(program.commandsGroup('To work with stubs:'), addCommand);
  const grpc = program.command('grpc').description('list and call gRPC methods');
  for (const command of [grpcListCommand, grpcCallCommand]) addStandaloneCommand(grpc, command);
  const graphql = program.command('graphql').description('check a GraphQL schema, or send a query');
  for (const command of [graphqlValidateCommand, graphqlQueryCommand]) addStandaloneCommand(graphql, command);
}
