import { posix } from 'node:path';
import { createReplacementRewrite, replaceInRequest, type Replacements } from '../../exchange/editing/replace.js';
import { rewriteResponse } from '../../exchange/editing/rewrite.js';
import { TextFinder } from '../../exchange/text/text-finder.js';
import { BodyFiles } from './body-files.js';
import type { Entry } from './entry.js';
import { buildFileStem, parseSharedBodyName } from './file-names.js';
import { listBodyFiles } from './format/stored-body.js';
import { toStoredExchange } from './format/stored-exchange.js';
import type { StoredRecording } from './format/types.js';
import type { RecordingFile, RecordingReader } from './reader.js';
import { replaceExchanges, withGenerated } from './writer.js';

/**
 * Adds values to the `generated` list of each leaf's file that contains them, and removes them from that file's name. The
 * caller must hold the directory lock.
 *
 * @returns a map from the old to the new name of each changed file
 */
export function declareGeneratedValues(reader: RecordingReader, values: readonly string[]): Map<string, string> {
  const finder = new TextFinder(values);
  const newNames = new Map<string, string>();
  for (const { name, isLink } of reader.directory.listRecordings()) {
    if (isLink) continue;
    let file: RecordingFile;
    try {
      file = reader.read(name);
    } catch {
      // The indexer has already reported the broken file.
      continue;
    }
    if (file.recording.trace) continue;
    const recording = withGenerated(
      file.recording,
      findOccurrences(reader.createEntries(name, file.recording), finder),
    );
    if (recording.generated?.length === file.recording.generated?.length) continue;
    newNames.set(name, rewriteFile(reader, file, recording));
  }
  return newNames;
}

/** Returns the texts of `finder` that occur in `entries`, by running a replacement pass that changes nothing. */
function findOccurrences(entries: readonly Entry[], finder: TextFinder): string[] {
  const occurrences = new Set<string>();
  const collector: Replacements = { finders: [finder], replace: (text) => void occurrences.add(text) };
  for (const { request, response } of entries) {
    replaceInRequest(request, collector);
    rewriteResponse(response, [createReplacementRewrite(collector)]);
  }
  return [...occurrences];
}

/** Saves `recording` over `file`, and returns the new name. After every step, exactly one complete copy exists. */
function rewriteFile(reader: RecordingReader, file: RecordingFile, recording: StoredRecording): string {
  const { directory } = reader;
  const { name } = file;
  const newName = selectFileName(reader, file, recording);
  // A reference to a shared body stays valid as long as the file's depth is unchanged.
  const isSameDepth = newName.split('/').length === name.split('/').length;
  const references = file.original.exchanges
    .flatMap(listBodyFiles)
    .filter((reference) => !(isSameDepth && parseSharedBodyName(reference)));
  if (newName === name || references.some((reference) => reference.includes('/'))) {
    replaceExchanges(reader, name, { ...recording, exchanges: file.original.exchanges }, recording.exchanges);
    return name;
  }

  for (const reference of references) {
    const source = new BodyFiles(directory, name).read(reference);
    directory.write(resolveReference(newName, reference), Buffer.isBuffer(source) ? [source] : source.chunks());
  }
  directory.move(name, newName);

  // Storing an exchange again names its body files after `newName`.
  const bodyFiles = new BodyFiles(directory, newName);
  const exchanges = reader
    .createEntries(newName, recording)
    .map((entry) =>
      listBodyFiles(entry.stored).length > 0
        ? { ...entry.stored, ...toStoredExchange(entry, bodyFiles) }
        : entry.stored,
    );
  replaceExchanges(reader, newName, recording, exchanges);

  const newReferences = exchanges.flatMap(listBodyFiles);
  const oldPrefix = `${posix.basename(name, '.json')}.`;
  for (const reference of references) {
    if (!reference.startsWith(oldPrefix)) continue;
    directory.remove(resolveReference(name, reference));
    if (!newReferences.includes(reference)) directory.remove(resolveReference(newName, reference));
  }
  directory.removeIfEmpty(posix.dirname(name));
  return newName;
}

/**
 * Returns the name without the newly declared values. Keeps the current name if the user chose it or the new one
 * exists.
 */
function selectFileName(reader: RecordingReader, file: RecordingFile, recording: StoredRecording): string {
  const { directory } = reader;
  const { name } = file;
  const [firstRequest] = file.requests;
  if (!firstRequest) return name;
  const { directoryPattern } = directory.layout;
  const recordedAt = reader.createEntries(name, recording)[0]?.moment;
  const oldStem = buildFileStem(firstRequest, directoryPattern, file.recording.generated, recordedAt);
  if (!name.startsWith(oldStem)) return name;
  const newStem = buildFileStem(firstRequest, directoryPattern, recording.generated, recordedAt);
  const newName = newStem + name.slice(oldStem.length);
  return directory.has(newName) ? name : newName;
}

const resolveReference = (recordingName: string, reference: string): string =>
  posix.join(posix.dirname(recordingName), reference);
