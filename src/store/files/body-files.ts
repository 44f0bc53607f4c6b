import { closeSync, openSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import type { Body, ByteSource } from '../../exchange/body.js';
import { getErrorCode, getErrorMessage, WsrecError } from '../../exchange/errors.js';
import type { Directory } from './directory.js';
import { buildBodyFileName, getSharedBodyName } from './file-names.js';
import { readChunks } from './spool.js';

/** A larger body file is streamed from disk on each use. */
const MAX_BUFFERED_BYTES = 1024 * 1024;
const GIT_ATTRIBUTES = '# Bodies must come back byte for byte, whatever core.autocrlf says.\n*.body.* -text\n';

/** The external body files of one recording. A `reference` is a path relative to the recording file. */
export class BodyFiles {
  constructor(
    private readonly directory: Directory,
    private readonly recordingName: string,
  ) {}

  /** Returns the real path. Throws `WSREC_BODY_FILE` unless it is a regular file inside the recordings directory. */
  resolvePath(reference: string): string {
    try {
      return this.directory.resolveRealFile(resolve(this.directory.root, dirname(this.recordingName), reference));
    } catch (error) {
      const isMissing = getErrorCode(error) === 'ENOENT';
      const reason = isMissing ? 'it is missing. Restore it from git, or record again' : getErrorMessage(error);
      throw new WsrecError('WSREC_BODY_FILE', `the body file "${reference}" can't be used: ${reason}`);
    }
  }

  read(reference: string): Buffer | ByteSource {
    const path = this.resolvePath(reference);
    const { size } = statSync(path);
    return size <= MAX_BUFFERED_BYTES ? readFileSync(path) : { size, chunks: () => this.#readChunks(reference, size) };
  }

  /** Returns the number of bytes that the result of `read` keeps in memory. */
  getMemorySize(reference: string): number {
    const size = this.directory.getSize(`${dirname(this.recordingName)}/${reference}`) ?? 0;
    return size <= MAX_BUFFERED_BYTES ? size : 0;
  }

  /** Writes `body` to a file and returns its reference. */
  write(body: Body): string {
    const { directory, recordingName } = this;
    this.#ensureGitAttributes();
    const sharedName = getSharedBodyName(body);
    if (sharedName) {
      if (directory.getSize(sharedName) !== body.size) directory.write(sharedName, body.chunks());
      const depth = recordingName.split('/').length - 1;
      return '../'.repeat(depth) + sharedName;
    }
    const reference = buildBodyFileName(basename(recordingName), body);
    directory.write(`${dirname(recordingName)}/${reference}`, body.chunks());
    return reference;
  }

  *#readChunks(reference: string, size: number): Generator<Buffer> {
    const descriptor = openSync(this.resolvePath(reference), 'r');
    try {
      yield* readChunks(() => descriptor, size);
    } finally {
      closeSync(descriptor);
    }
  }

  #ensureGitAttributes(): void {
    const { directory } = this;
    const attributes = directory.has('.gitattributes') ? directory.read('.gitattributes').text : '';
    if (attributes.includes('*.body.*')) return;
    const separator = attributes && !attributes.endsWith('\n') ? '\n' : '';
    directory.write('.gitattributes', [attributes, separator, GIT_ATTRIBUTES]);
  }
}
