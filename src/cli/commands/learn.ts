import { formatOperationsYaml } from '../../matching/miss/operations-yaml.js';
import { printLine } from '../command.js';
import type { DirectoryCommand } from '../directory-command.js';
import { formatCount } from '../format.js';

export const learnCommand: DirectoryCommand<{ write?: true }> = {
  usage: 'learn <first> <second>',
  summary:
    'compare two recordings of the same tests, and print the "ignore" lines for the fields that change from run to run',
  flags: { '--write': 'put the lines into wsrec.yaml' },
  examples: [
    'wsrec record --upstream URL --dir again -- npm test && wsrec learn recordings again',
    'wsrec learn recordings again --write',
  ],
  async run({ settings, args: [firstDirectory, secondDirectory], options, loadCatalog }) {
    const { findVolatileFields } = await import('../../maintenance/learn.js');
    const { findings, unpaired } = findVolatileFields(
      [loadCatalog(firstDirectory), loadCatalog(secondDirectory)],
      settings.matching,
    );
    const printDiagnostic = (line: string): void => printLine(line, process.stderr);
    const operations: Record<string, { ignore: string[] }> = {};
    for (const { operation, selector, pairs, example, needed: reasonToKeep } of findings) {
      const values = example.map((value) => value ?? '(absent)').join(' and ');
      const description = `${selector} in ${operation}: differs in ${formatCount(pairs, 'pair')}, such as ${values}`;
      if (reasonToKeep) {
        printDiagnostic(`keep   ${description}, but ${reasonToKeep}`);
        continue;
      }
      printDiagnostic(`ignore ${description}`);
      const ignoredSelectors = operations[operation]?.ignore ?? settings.matching.operations?.[operation]?.ignore ?? [];
      operations[operation] = { ignore: [...ignoredSelectors, selector] };
    }
    if (unpaired > 0)
      printDiagnostic(
        `${formatCount(unpaired, 'request')} had no counterpart in the other run. If an id in a path changes, give it a route and ignore path:NAME.`,
      );

    const isEmpty = Object.keys(operations).length === 0;
    if (isEmpty) printDiagnostic('There is nothing to ignore.');
    else if (options.write) {
      const configFile = settings.file ?? 'wsrec.yaml';
      (await import('../../config/edit.js')).addToOperations(configFile, operations);
      printDiagnostic(`Wrote ${configFile}.`);
    }
    return { data: { operations, findings, unpaired }, lines: isEmpty ? [] : [formatOperationsYaml(operations)] };
  },
};
