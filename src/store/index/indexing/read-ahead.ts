import { availableParallelism } from 'node:os';
import type * as Threads from 'node:worker_threads';
import { lazyRequire } from '../../../exchange/caching/lazy.js';
import type { Directory, ListedFile } from '../../files/directory.js';
import {
  type Batch,
  countBatches,
  type IndexJob,
  readBatch,
  readNextBatch,
  tryReadFile,
  type ValidatedFile,
} from './batches.js';

const loadThreads = lazyRequire<typeof Threads>('node:worker_threads');

/** With fewer files, starting a worker costs more time than it saves. */
const MIN_FILES_FOR_WORKER = 2000;
/**
 * Once this many later batches are buffered, the main thread reads the current one itself, although the worker has
 * claimed it.
 */
const MAX_BUFFERED_BATCHES = 8;

const createSharedCounter = (): Int32Array => new Int32Array(new SharedArrayBuffer(4));

/**
 * Yields each of `files` in order, or `null` for a broken one. For a long list, a worker thread reads and validates
 * files while the caller keys them. The main thread never waits for the worker, so a slow or failed worker only costs
 * time.
 */
export function* readAhead(directory: Directory, files: readonly ListedFile[]): Generator<ValidatedFile | null> {
  if (files.length < MIN_FILES_FOR_WORKER || availableParallelism() < 2) {
    for (const file of files) yield tryReadFile(directory, file);
    return;
  }
  const job: IndexJob = {
    root: directory.root,
    files,
    nextBatch: createSharedCounter(),
    currentBatch: createSharedCounter(),
  };
  const batchCount = countBatches(job);
  const port = startWorker(job);
  const bufferedBatches = new Map<number, Batch>();
  try {
    for (let index = 0; index < batchCount; index++) {
      setCurrentBatch(job, index);
      let batch = bufferedBatches.get(index);
      while (!batch) {
        const availableBatch =
          receiveBatch(port) ??
          (bufferedBatches.size < MAX_BUFFERED_BATCHES ? readNextBatch(directory, job) : undefined) ??
          readBatch(directory, job, index);
        // An earlier batch is the worker's duplicate of one that this thread has already read.
        if (availableBatch.index >= index) bufferedBatches.set(availableBatch.index, availableBatch);
        batch = bufferedBatches.get(index);
      }
      bufferedBatches.delete(index);
      yield* batch.files;
    }
  } finally {
    // Marking every batch as claimed and indexed makes the worker exit.
    Atomics.store(job.nextBatch, 0, batchCount);
    setCurrentBatch(job, batchCount);
    port?.close();
  }
}

function setCurrentBatch(job: IndexJob, index: number): void {
  Atomics.store(job.currentBatch, 0, index);
  Atomics.notify(job.currentBatch, 0);
}

function receiveBatch(port: Threads.MessagePort | undefined): Batch | undefined {
  const envelope = port && loadThreads().receiveMessageOnPort(port);
  return envelope && (JSON.parse(envelope.message as string) as Batch);
}

/** Returns the port on which the worker's batches arrive, or `undefined` if it cannot start. */
function startWorker(job: IndexJob): Threads.MessagePort | undefined {
  const { MessageChannel, Worker } = loadThreads();
  try {
    const { port1: mainPort, port2: workerPort } = new MessageChannel();
    const options = {
      workerData: { job, port: workerPort },
      transferList: [workerPort],
      // The worker must not inherit the user's preloads and flags.
      execArgv: [],
      env: {},
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    };
    new Worker(new URL('./index-worker.cjs', import.meta.url), options).on('error', () => undefined).unref();
    return mainPort;
  } catch {
    // Node's permission model may forbid worker threads.
    return undefined;
  }
}
