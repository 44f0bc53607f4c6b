import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { type Document, isMap, isSeq, parseDocument, YAMLSeq } from 'yaml';
import { UsageError } from '../exchange/errors.js';
import { isArray, isJsonObject, type JsonObject } from '../exchange/json-values.js';
import { readTextFile } from '../input/text-file.js';

export type ImportedStub = JsonObject & { readonly id: string };

/** The YAML file that receives imported stubs. The user's edits and comments in it are preserved. */
export class StubsFile {
  readonly #document: Document;
  readonly #stubs: YAMLSeq;
  #addedCount = 0;

  /** @param shouldOverride whether a stub replaces an existing one with the same id */
  constructor(
    readonly path: string,
    private readonly shouldOverride: boolean,
  ) {
    this.#document = parseDocument(existsSync(path) ? readTextFile(path) : '', { intAsBigInt: true });
    this.#document.contents ??= new YAMLSeq();
    const { contents, errors } = this.#document;
    if (!isSeq(contents) || errors.length > 0)
      throw new UsageError(`${path} is not a list of stubs. Fix it or move it, and import again.`);
    this.#stubs = contents;
  }

  /** Inserts `stub` above those of earlier imports, so that it takes precedence at equal priority. */
  add(stub: ImportedStub): void {
    const { items } = this.#stubs;
    const existingIndex = items.findIndex((item) => isMap(item) && item.get('id') === stub.id);
    if (existingIndex >= 0) {
      if (existingIndex < this.#addedCount)
        throw new Error('another mapping has the same conditions, and responds first');
      if (!this.shouldOverride) throw new Error('its stub already exists; pass --override to replace it');
      items.splice(existingIndex, 1);
    }
    const node = this.#document.createNode(escapeVariables(stub), { aliasDuplicateObjects: false });
    items.splice(this.#addedCount, 0, node);
    this.#addedCount++;
  }

  /** Writes the file atomically if it has changed, and returns the number of added stubs. */
  save(): number {
    if (this.#addedCount === 0) return 0;
    const temporaryPath = `${this.path}.tmp`;
    mkdirSync(dirname(this.path), { recursive: true });
    writeFileSync(temporaryPath, this.#document.toString({ lineWidth: 0 }));
    renameSync(temporaryPath, this.path);
    return this.#addedCount;
  }
}

/** Escapes `${NAME}` in every string as `$${NAME}`, so that it is not expanded as an environment variable. */
function escapeVariables(value: unknown): unknown {
  if (typeof value === 'string') return value.replace(/\$+\{\w+(?::-[^}]*)?\}/g, '$$$&');
  if (isArray(value)) return value.map(escapeVariables);
  if (!isJsonObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, escapeVariables(member)]));
}
