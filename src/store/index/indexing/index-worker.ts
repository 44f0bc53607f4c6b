// The worker thread that reads and validates files ahead of the indexer. It is bundled separately, to start quickly.
import { type MessagePort, workerData } from 'node:worker_threads';
import { Directory } from '../../files/directory.js';
import { type IndexJob, readNextBatch } from './batches.js';

/** How far the worker may run ahead of the main thread, which bounds the memory of queued batches. */
const MAX_QUEUED_BATCHES = 32;

const { job, port } = workerData as { job: IndexJob; port: MessagePort };
const directory = new Directory(job.root);

/** Blocks until the main thread has reached the batch at `index`. */
function waitForBatch(index: number): void {
  let currentIndex = Atomics.load(job.currentBatch, 0);
  while (currentIndex < index) {
    Atomics.wait(job.currentBatch, 0, currentIndex);
    currentIndex = Atomics.load(job.currentBatch, 0);
  }
}

for (let batch = readNextBatch(directory, job); batch; batch = readNextBatch(directory, job)) {
  // Parsing JSON takes half the time of deserializing a structured clone.
  port.postMessage(JSON.stringify(batch));
  waitForBatch(batch.index - MAX_QUEUED_BATCHES);
}
