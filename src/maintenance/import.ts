import type { Observer } from '../context/observer.js';
import type { Upstream } from '../context/upstream.js';
import { getErrorMessage } from '../exchange/errors.js';
import { readImportFile } from '../formats/detect-format.js';
import type { ImportEntry } from '../formats/import-file.js';
import { classifyMappings } from '../formats/wiremock/classify.js';
import type { Mapping } from '../formats/wiremock/mapping.js';
import { getStubWarnings } from '../formats/wiremock/stub.js';
import type { OperationLists } from '../matching/miss/operations-yaml.js';
import type { PipelineOptions } from '../pipeline/options.js';
import { Pipeline } from '../pipeline/pipeline.js';
import { prepareStub } from './import-stubs.js';
import { type ImportedStub, StubsFile } from './stubs-file.js';

export interface SkippedImport {
  readonly file: string;
  /** The entry's label. Absent if the whole file was skipped. */
  readonly entry?: string;
  readonly reason: string;
}

/** An entry with the path of the file that it was read from. */
type SourceEntry = ImportEntry & { readonly file: string };
type MappingEntry = SourceEntry & { readonly mapping: Mapping };

export interface ImportPlan {
  /** The entries to save as recordings. */
  readonly entries: readonly SourceEntry[];
  /** The WireMock mappings that a recording cannot represent. */
  readonly stubs: readonly MappingEntry[];
  /** The matching rules that the configuration needs for the imported recordings. */
  readonly operations: OperationLists;
  /** `importEntries` appends to this list. */
  readonly skipped: SkippedImport[];
}

/** Reads `files`, and decides for each entry whether it becomes a recording or a stub, or is skipped. */
export function planImport(files: readonly string[]): ImportPlan {
  const skipped: SkippedImport[] = [];
  const operations = {};
  const entries = files.flatMap((file) => {
    try {
      const importFile = readImportFile(file);
      Object.assign(operations, importFile.operations);
      return importFile.entries.map((entry) => ({ ...entry, file }));
    } catch (error) {
      skipped.push({ file, reason: getErrorMessage(error) });
      return [];
    }
  });
  const entriesByMapping = new Map(
    entries.flatMap(({ mapping, ...entry }) => (mapping ? [[mapping, { ...entry, mapping }]] : [])),
  );
  const toEntries = (mappings: readonly Mapping[]): MappingEntry[] =>
    mappings.flatMap((mapping) => entriesByMapping.get(mapping) ?? []);
  const { recordings, stubs, shadowed } = classifyMappings([...entriesByMapping.keys()]);
  for (const pair of shadowed) {
    const [shadowedEntry, precedingEntry] = toEntries(pair);
    if (!shadowedEntry || !precedingEntry) continue;
    const reason = `it never responds: ${precedingEntry.file}, ${precedingEntry.label} has the same request, and comes first`;
    skipped.push({ file: shadowedEntry.file, entry: shadowedEntry.label, reason });
  }
  const exchangeEntries = entries.filter(({ mapping }) => !mapping);
  return { entries: [...exchangeEntries, ...toEntries(recordings)], stubs: toEntries(stubs), operations, skipped };
}

/** Executes a plan, and returns the numbers of saved exchanges and stubs. An entry that fails is added to `skipped`. */
export async function importEntries(
  { entries, stubs, skipped }: ImportPlan,
  options: PipelineOptions,
  { cassette, stubsPath }: { readonly cassette: string; readonly stubsPath: string },
  observer: Observer,
): Promise<{ exchanges: number; stubs: number }> {
  const stubsFile = stubs.length > 0 ? new StubsFile(stubsPath, options.mode === 'OVERRIDE') : undefined;
  const pipeline = new Pipeline(options, observer);
  const skipOnError = async ({ file, label }: SourceEntry, action: () => void | Promise<void>): Promise<void> => {
    try {
      await action();
    } catch (error) {
      skipped.push({ file, entry: label, reason: getErrorMessage(error) });
    }
  };
  const reportWarnings = ({ file, label }: SourceEntry, warnings: readonly string[]): void => {
    for (const warning of warnings) observer.warn(`${file}, ${label}: ${warning}.`);
  };
  try {
    const preparedStubs: { entry: MappingEntry; buildStub: () => ImportedStub }[] = [];
    for (const entry of stubs) {
      await skipOnError(entry, () => {
        preparedStubs.push({ entry, buildStub: prepareStub(entry.mapping, pipeline, cassette) });
      });
    }
    for (const [index, entry] of entries.entries()) {
      await skipOnError(entry, async () => reportWarnings(entry, await recordEntry(entry, pipeline, cassette)));
      observer.onProgress?.(index + 1, entries.length, 'Importing');
    }
    for (const { entry, buildStub } of preparedStubs) {
      const { mapping } = entry;
      await skipOnError(entry, () => {
        stubsFile?.add(buildStub());
        reportWarnings(entry, [...mapping.getWarnings(mapping.toResponse()), ...getStubWarnings(mapping)]);
      });
    }
  } finally {
    pipeline.close();
  }
  return { exchanges: pipeline.counters.recorded, stubs: stubsFile?.save() ?? 0 };
}

/**
 * Sends the entry's request through `pipeline` to a fake upstream that returns its response, so that it is redacted and
 * keyed like live traffic. Returns the entry's warnings.
 */
async function recordEntry(entry: SourceEntry, pipeline: Pipeline, cassette: string): Promise<readonly string[]> {
  const { request, response, recordedAt } = entry.toExchange();
  const upstream: Upstream = {
    address: request.origin,
    prefix: '',
    recordedAt,
    isImported: true,
    isUnordered: !!entry.mapping,
    send: () => Promise.resolve(response),
  };
  const { result, failure } = await pipeline.handle(request.with({ cassette }), upstream);
  if (result !== 'recorded')
    throw failure ?? new Error('its request is recorded already; pass --override to replace it');
  return entry.mapping?.getWarnings(response) ?? [];
}
