import { posix } from 'node:path';
import type { Request } from '../../exchange/request.js';
import type { Exchange } from '../../exchange/response.js';
import { BodyFiles } from './body-files.js';
import type { Entry } from './entry.js';
import { buildFileStem } from './file-names.js';
import { toStoredExchange } from './format/stored-exchange.js';
import type { StoredExchange } from './format/types.js';
import type { RecordingFile, RecordingReader } from './reader.js';
import type { UsageLog } from './usage-log.js';
import { replaceExchanges } from './writer.js';

export type ExchangeChanges = Partial<Pick<Exchange, 'request' | 'response' | 'upstream'>>;

/** Returns the members of a saved exchange to replace, or `undefined` to leave it unchanged. */
export type Amendment = (entry: Entry) => ExchangeChanges | undefined;

interface AmendedEntry {
  readonly entry: Entry;
  readonly changes: ExchangeChanges | undefined;
}

/** Amends saved files and tracks the resulting renames, so that callers can keep using a file's original name. */
export class Amender {
  /** Maps each previous name of a file to its current name. */
  readonly #currentNames = new Map<string, string>();

  constructor(
    private readonly reader: RecordingReader,
    private readonly usage: UsageLog,
  ) {}

  /** Returns the old and the new name of every file. The caller must hold the directory lock. */
  amend(files: Iterable<string>, amendment: Amendment): string[] {
    const { reader } = this;
    const existingNames = new Set([...files].flatMap((name) => this.#resolveName(name) ?? []));
    const newNames = new Map<string, string>();
    for (const name of existingNames) newNames.set(name, amendFile(reader, reader.read(name), amendment));
    for (const [previousName, name] of [...this.#currentNames, ...newNames])
      this.#currentNames.set(previousName, newNames.get(name) ?? name);
    this.usage.rename(new Map([...newNames].filter(([oldName, newName]) => oldName !== newName)));
    return [...newNames].flat();
  }

  /** Returns the name under which the file exists, or `undefined` if it was deleted. */
  #resolveName(name: string): string | undefined {
    return [name, this.#currentNames.get(name) ?? name].find((candidate) => this.reader.directory.has(candidate));
  }
}

/**
 * Applies `amendment` to each exchange of a file. A file's name derives from its request, so the file may be renamed;
 * the new file is complete before the old one is removed. The caller must hold the directory lock.
 *
 * @returns the file's name after the change
 */
export function amendFile(
  reader: RecordingReader,
  { name, recording, original }: RecordingFile,
  amendment: Amendment,
): string {
  const { directory } = reader;
  const entries = reader.createEntries(name, recording).map((entry) => ({ entry, changes: amendment(entry) }));
  if (!entries.some(({ changes }) => changes)) return name;

  const newName = recording.trace ? name : selectFileName(reader, name, entries);
  const isRenamed = newName !== name;
  const bodyFiles = new BodyFiles(directory, newName);
  const exchanges = entries.map(({ entry, changes }) =>
    changes || isRenamed ? applyChanges(entry, changes ?? {}, bodyFiles) : entry.stored,
  );
  // The version is kept, because it determines the tolerance of the exchanges and none was recorded again.
  const previous = { ...recording, wsrec: original.wsrec, exchanges: isRenamed ? [] : original.exchanges };
  replaceExchanges(reader, newName, previous, exchanges);
  if (isRenamed) {
    replaceExchanges(reader, name, original, []);
    directory.removeIfEmpty(posix.dirname(name));
  }
  return newName;
}

/** Derives an unused name from the first changed request. Returns `name` if no change affects the name. */
function selectFileName(
  { directory, matcher }: RecordingReader,
  name: string,
  entries: readonly AmendedEntry[],
): string {
  for (const { entry, changes } of entries) {
    if (!changes?.request || !canAffectFileName(entry.request, changes.request)) continue;
    const keyed = matcher.toKeyedRequest(changes.request);
    const stem = buildFileStem(keyed, directory.layout.directoryPattern, entry.generated, entry.moment);
    let newName = `${stem}.json`;
    for (let suffix = 2; newName !== name && directory.has(newName); suffix++) newName = `${stem}-${suffix}.json`;
    return newName;
  }
  return name;
}

function canAffectFileName(original: Request, amended: Request): boolean {
  const hasChangedMessage = original.clientMessages?.some((message, index) => {
    const amendedMessage = amended.clientMessages?.[index];
    return message !== 'end' && (amendedMessage === 'end' || message.body !== amendedMessage?.body);
  });
  return (
    original.target !== amended.target ||
    original.body !== amended.body ||
    original.headers.get('sec-websocket-protocol') !== amended.headers.get('sec-websocket-protocol') ||
    hasChangedMessage === true
  );
}

/** Serializes the changed exchange over the stored one, which preserves keys that the user added. */
export function applyChanges(entry: Entry, changes: ExchangeChanges, bodyFiles: BodyFiles): StoredExchange {
  const { stored, recorded, count, upstream, prefix } = entry;
  const { request = entry.request, response = entry.response } = changes;
  const amended = toStoredExchange({ recorded, count, upstream, prefix, request, response }, bodyFiles);
  return {
    ...stored,
    upstream: changes.upstream ?? upstream,
    request: { ...stored.request, ...amended.request },
    response: { ...stored.response, ...amended.response },
  };
}
