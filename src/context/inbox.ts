import type { ClientMessage } from '../exchange/request.js';

/** Approximate memory use of a buffered message, excluding its body. */
export const MESSAGE_OVERHEAD_BYTES = 1024;

/** Buffers the client messages of a conversation. It reads on demand, which applies backpressure to the client. */
export class Inbox {
  /** The messages read so far, less those that `forgetBefore` has discarded. */
  readonly messages: ClientMessage[] = [];
  /** Approximate memory use of all messages read so far, including discarded ones. */
  byteCount = 0;
  #discardedCount = 0;
  #pendingRead: Promise<void> | undefined;

  constructor(private readonly source: AsyncIterator<ClientMessage>) {}

  /** Resolves with the message at the zero-based `index`. Rejects if the client disconnects first. */
  async at(index: number): Promise<ClientMessage> {
    for (;;) {
      const message = this.messages[index - this.#discardedCount];
      if (message) return message;
      await (this.#pendingRead ??= this.#readNext());
    }
  }

  /** Discards the messages before `index`, to bound the memory of a conversation that is not saved. */
  forgetBefore(index: number): void {
    this.#discardedCount += this.messages.splice(0, index - this.#discardedCount).length;
  }

  async #readNext(): Promise<void> {
    const next = await this.source.next();
    if (next.done) throw new Error('The iterator of client messages ended, but must throw the reason for its end');
    this.messages.push(next.value);
    if (next.value !== 'end') this.byteCount += next.value.body.size + MESSAGE_OVERHEAD_BYTES;
    this.#pendingRead = undefined;
  }
}
