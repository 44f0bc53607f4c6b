import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { getErrorMessage } from '../exchange/errors.js';
import type { Request } from '../exchange/request.js';
import type { SampleResponse, SampleResponder } from '../formats/xslt-import.js';
import { readTextFile } from '../input/text-file.js';

const MAX_FILE_NAME_BYTES = 255;

/** Read-only access to the ws-recorder samples in a directory. */
export class SampleDirectory {
  readonly #cache = new Map<string, { fingerprint: string; responder: SampleResponder | undefined }>();

  /** @param pattern the file name of a sample, with `{0}` for the message name */
  constructor(
    private readonly directory: string,
    private readonly pattern: string,
    private readonly warn: (message: string) => void,
  ) {}

  /** Returns the name pattern for recording directories. It gets the suffix `.d` if sample files use those names. */
  getDirectoryPattern(): string {
    const [prefix = '', ...remainder] = this.pattern.split(/\{0?\}/);
    const suffix = remainder.at(-1) ?? '';
    const isSample = (name: string): boolean =>
      !name.startsWith('.') && name.startsWith(prefix) && name.endsWith(suffix) && !!this.#getFingerprint(name);
    return existsSync(this.directory) && readdirSync(this.directory).some(isSample)
      ? `${this.pattern}.d`
      : this.pattern;
  }

  async findResponse(messageName: string, request: Request): Promise<SampleResponse | undefined> {
    const name = this.pattern.replace(/\{0?\}/g, () => messageName);
    const fingerprint = this.#getFingerprint(name);
    if (!fingerprint) return undefined;
    const { compileSample } = await import('../formats/xslt-import.js');
    const path = join(this.directory, name);
    try {
      if (this.#cache.get(name)?.fingerprint !== fingerprint) {
        // Cache the fingerprint first, so that a sample that fails to compile is reported only once.
        this.#cache.set(name, { fingerprint, responder: undefined });
        this.#cache.set(name, { fingerprint, responder: compileSample(readTextFile(path)) });
      }
      return this.#cache.get(name)?.responder?.(request);
    } catch (error) {
      this.warn(`The sample ${path} returns no response: ${getErrorMessage(error)}.`);
      return undefined;
    }
  }

  /** Returns `undefined` if there is no such file. `name` comes from a request, so it may not be a valid file name. */
  #getFingerprint(name: string): string | undefined {
    if (/[/\\\0]/.test(name) || Buffer.byteLength(name) > MAX_FILE_NAME_BYTES) return undefined;
    const stats = statSync(join(this.directory, name), { throwIfNoEntry: false });
    return stats?.isFile() ? `${stats.size} ${stats.ctimeMs}` : undefined;
  }
}
