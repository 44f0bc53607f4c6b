import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { appendToGroup } from '../../exchange/group-by.js';
import type { Settings } from '../../config/settings.js';
import { getErrorMessage, UsageError } from '../../exchange/errors.js';
import type { Catalog, CatalogLeaf } from '../../store/catalog.js';
import type { DirectoryCommand } from '../directory-command.js';
import { formatCount } from '../format.js';
import { getVersion } from '../version.js';

interface ExportResult {
  /** File contents by path. */
  readonly files: Map<string, string>;
  readonly skipped: { what: string; reason: string }[];
}

type Exporter = (catalog: Catalog, outputPath: string, settings: Settings) => Promise<ExportResult>;

async function exportHar(catalog: Catalog, outputFile: string): Promise<ExportResult> {
  const { toHar } = await import('../../formats/har.js');
  const httpEntries = catalog.entries.filter(({ request }) => !request.clientMessages);
  const har = toHar(httpEntries, getVersion());
  const skipped = catalog.entries
    .filter(({ request }) => request.clientMessages)
    .map(({ file }) => ({ what: catalog.formatPath(file), reason: 'HAR cannot represent a conversation' }));
  return { files: new Map([[outputFile, `${JSON.stringify(har, null, 2)}\n`]]), skipped };
}

async function exportXslt(
  catalog: Catalog,
  outputDirectory: string,
  { matching, cassette }: Settings,
): Promise<ExportResult> {
  const { serializeSample } = await import('../../formats/xslt-export.js');
  const result: ExportResult = { files: new Map(), skipped: [] };
  const leavesByOperation = new Map<string, CatalogLeaf[]>();
  for (const leaf of catalog.leaves) {
    const { operation, request } = leaf.keyed;
    const path = catalog.formatPath(leaf.firstEntry.file);
    if (!/^\w[\w.-]*$/.test(operation)) {
      result.skipped.push({ what: path, reason: 'it has no operation to name a sample after' });
    } else if (request.cassette !== cassette) {
      result.skipped.push({ what: path, reason: 'it is in another cassette; choose one with --cassette' });
    } else {
      appendToGroup(leavesByOperation, operation, leaf);
      if (leaf.entries.length > 1)
        result.skipped.push({ what: `all but the first response of ${path}`, reason: 'a sample has no sequences' });
    }
  }
  for (const [operation, leaves] of leavesByOperation) {
    try {
      const sample = serializeSample(leaves, matching.namespaces ?? {});
      result.files.set(join(outputDirectory, `${operation}.output`), sample);
    } catch (error) {
      result.skipped.push({ what: operation, reason: getErrorMessage(error) });
    }
  }
  return result;
}

const EXPORTERS = new Map<string, Exporter>([
  ['har', exportHar],
  ['xslt', exportXslt],
]);

export const exportCommand: DirectoryCommand<{ format?: string; out?: string }> = {
  usage: 'export',
  summary: 'write the recordings as a HAR file, or as a directory of ws-recorder samples',
  sharedFlagNames: ['cassette'],
  flags: { '--format <format>': 'har or xslt', '--out <path>': 'the file for har; the directory for xslt' },
  examples: ['wsrec export --format har --out recordings.har', 'wsrec export --format xslt --out samples'],
  async run({ settings, options: { format = '', out }, loadCatalog }) {
    const exporter = EXPORTERS.get(format.toLowerCase());
    if (!exporter || !out) throw new UsageError('Give --format har or --format xslt, and --out PATH.');
    const { files, skipped } = await exporter(loadCatalog(), out, settings);
    for (const [path, text] of files) {
      try {
        mkdirSync(dirname(path), { recursive: true });
        writeFileSync(path, text);
      } catch (error) {
        throw new UsageError(`Can't write ${path}: ${getErrorMessage(error)}. Check --out.`);
      }
    }
    const lines = [
      ...skipped.map(({ what, reason }) => `skipped ${what}: ${reason}`),
      files.has(out) ? `Wrote ${out}.` : `Wrote ${formatCount(files.size, 'file')} to ${out}.`,
    ];
    return { data: { files: [...files.keys()], skipped }, lines, status: Number(files.size === 0) };
  },
};
