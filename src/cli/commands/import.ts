import { dirname, join } from 'node:path';
import type { Observer } from '../../context/observer.js';
import type { DirectoryCommand } from '../directory-command.js';
import { formatCount } from '../format.js';

const STUBS_FILE = 'stubs/wiremock.yaml';

export const importCommand: DirectoryCommand<object> = {
  usage: 'import <files...>',
  summary:
    'create recordings and stubs from HAR files, VCR and vcrpy cassettes, WireMock mappings and ws-recorder samples',
  sharedFlagNames: ['cassette', 'override'],
  examples: [
    'wsrec import session.har',
    'wsrec import spec/cassettes/login.yml --cassette login',
    'wsrec import wiremock/',
  ],
  async run({ settings, args, sharedFlags, logger, reloadSettings }) {
    const { listImportFiles } = await import('../../formats/detect-format.js');
    const { planImport, importEntries } = await import('../../maintenance/import.js');
    const plan = planImport(listImportFiles(args));
    const lines: string[] = [];

    const newKeys = Object.entries(plan.operations).filter(([name]) => !settings.matching.operations?.[name]?.key);
    const configFile = settings.file ?? 'wsrec.yaml';
    if (newKeys.length > 0) {
      (await import('../../config/edit.js')).addToOperations(configFile, Object.fromEntries(newKeys));
      lines.push(`Wrote the key of ${newKeys.map(([name]) => name).join(', ')} to ${configFile}.`);
    }
    const options = {
      ...(newKeys.length > 0 ? { ...(await reloadSettings(configFile)), dir: settings.dir } : settings),
      policies: new Map(),
      mode: sharedFlags.override ? 'OVERRIDE' : 'RECORD',
    } as const;
    const observer: Observer = {
      isVerbose: false,
      onExchange: () => undefined,
      warn: logger.warn.bind(logger),
      onError: logger.onError.bind(logger),
      onProgress: logger.onProgress.bind(logger),
    };
    const stubsPath = join(dirname(configFile), STUBS_FILE);
    const { cassette } = settings;
    const { exchanges: imported, stubs } = await importEntries(plan, options, { cassette, stubsPath }, observer);
    if (stubs > 0) {
      (await import('../../config/edit.js')).addToInclude(configFile, STUBS_FILE);
      lines.push(`Wrote ${formatCount(stubs, 'stub')} to ${stubsPath}, which ${configFile} includes.`);
    }

    const { skipped } = plan;
    lines.push(
      ...skipped.map(({ file: name, entry, reason }) => `skipped ${name}${entry ? `, ${entry}` : ''}: ${reason}`),
    );
    lines.push(`Imported ${formatCount(imported, 'exchange')} into ${settings.dir}; skipped ${skipped.length}.`);
    const hasSkippedFile = skipped.some(({ entry }) => entry === undefined);
    return {
      data: { imported, stubs, skipped },
      lines,
      status: Number(hasSkippedFile),
    };
  },
};
