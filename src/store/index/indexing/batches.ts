import type { Directory, ListedFile } from '../../files/directory.js';
import type { StoredExchange, StoredRecording } from '../../files/format/types.js';
import { parseRecording } from '../../files/format/validate.js';

const FILES_PER_BATCH = 32;

/** A parsed and validated file, without its response headers and inline response bodies. */
export interface ValidatedFile {
  readonly fingerprint: string;
  readonly recording: StoredRecording;
}

/** The work queue that the main thread and the worker share. Each counter is one integer in shared memory. */
export interface IndexJob {
  readonly root: string;
  readonly files: readonly ListedFile[];
  /** The index of the first batch that no thread has claimed. */
  readonly nextBatch: Int32Array;
  /** The index of the batch that the main thread is indexing. */
  readonly currentBatch: Int32Array;
}

export interface Batch {
  readonly index: number;
  /** `null` for a file that is broken or has conflict markers. */
  readonly files: readonly (ValidatedFile | null)[];
}

export const countBatches = ({ files }: IndexJob): number => Math.ceil(files.length / FILES_PER_BATCH);

export function tryReadFile(directory: Directory, { name, isLink }: ListedFile): ValidatedFile | null {
  try {
    const { text, fingerprint } = directory.read(name, isLink);
    const recording = parseRecording(text);
    recording.exchanges.forEach(stripResponseContent);
    return { fingerprint, recording };
  } catch {
    return null;
  }
}

/** Drops the bulk of a file, which the index does not use and which the main thread would have to parse again. */
function stripResponseContent({ response }: StoredExchange): void {
  const { events, file, wire } = response.body ?? {};
  response.headers = undefined;
  if ((events ?? file ?? wire) === undefined) response.body = undefined;
}

export function readBatch(directory: Directory, job: IndexJob, index: number): Batch {
  const files = job.files.slice(index * FILES_PER_BATCH, (index + 1) * FILES_PER_BATCH);
  return { index, files: files.map((file) => tryReadFile(directory, file)) };
}

/** Claims and reads the next batch. Returns `undefined` if every batch is claimed. */
export function readNextBatch(directory: Directory, job: IndexJob): Batch | undefined {
  const index = Atomics.add(job.nextBatch, 0, 1);
  return index < countBatches(job) ? readBatch(directory, job, index) : undefined;
}
