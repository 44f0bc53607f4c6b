import { HeaderList } from '../../exchange/headers.js';
import { createStreamingResponse } from '../../exchange/streaming-response.js';
import type { ResponseHead, Response } from '../../exchange/response.js';
import type { Part } from '../../exchange/request.js';

/** Queues a stub's outgoing messages. Several tasks may send concurrently; each waits until its message is dequeued. */
export class Outbox {
  readonly #abortController = new AbortController();
  readonly #queue: { part: Part; onDequeued: () => void }[] = [];
  #result: HeaderList | { error: unknown } | undefined;
  #wakeReader: (() => void) | undefined;

  /** Aborts when the conversation ends. */
  get signal(): AbortSignal {
    return this.#abortController.signal;
  }

  /** Throws if the conversation has ended, which terminates the sending task. */
  async send(part: Part): Promise<void> {
    this.signal.throwIfAborted();
    await new Promise<void>((onDequeued) => {
      this.#queue.push({ part, onDequeued });
      this.#wakeReader?.();
    });
  }

  /** Ends the conversation with trailers or with an error. Only the first call's `result` is kept. */
  end(result: HeaderList | { error: unknown }): void {
    this.#result ??= result;
    this.#abortController.abort();
    this.#wakeReader?.();
  }

  /** Starts `task` concurrently. If it rejects, the conversation ends with its error. */
  run(task: () => Promise<void>): void {
    task().catch((error: unknown) => this.end({ error }));
  }

  /** Returns a streaming response of the queued messages. `task` starts when the first part is read. */
  toResponse({ status, headers }: ResponseHead, task: () => Promise<void>): Response {
    const head = { status, headers, at: 0, trailers: HeaderList.EMPTY, streamed: true };
    return createStreamingResponse(head, (response) => this.#readParts(task, response));
  }

  async *#readParts(task: () => Promise<void>, response: Response): AsyncGenerator<Part> {
    this.run(task);
    try {
      while (this.#queue.length > 0 || !this.#result) {
        const entry = this.#queue.shift();
        entry?.onDequeued();
        if (entry) yield entry.part;
        else await new Promise<void>((resolve) => (this.#wakeReader = resolve));
      }
      if (!(this.#result instanceof HeaderList)) throw this.#result.error;
      response.trailers = this.#result;
    } finally {
      this.end(HeaderList.EMPTY);
      for (const { onDequeued } of this.#queue) onDequeued();
    }
  }
}
