import type { Part } from '../exchange/request.js';
import type { Entry } from '../store/files/entry.js';
import type { Replay } from './replay.js';

/**
 * Adapts the parts of a stream as they are sent. A write or a client message may bind a value that the parts after it
 * contain, so those are adapted after it. The parts in between are adapted together, because a value may span them.
 */
export class PartAdapter {
  #adaptedParts = new Map<Part, Part>();
  #nextIndex = 0;

  constructor(private readonly replay: Pick<Replay, 'adapt'>) {}

  /** Call this for each part in order. `entry` may change between calls. */
  adapt(entry: Entry, part: Part): Part {
    const index = this.#nextIndex++;
    if (!this.#adaptedParts.has(part)) {
      const batch = [part, ...listContinuation(entry.response.parts, index)];
      const { parts } = this.replay.adapt(entry, batch);
      this.#adaptedParts = new Map(batch.map((original, offset) => [original, parts[offset] ?? original]));
    }
    return this.#adaptedParts.get(part) ?? part;
  }
}

/** Returns the parts after `index`, up to the first that waits for a write or a further client message. */
function listContinuation(parts: readonly Part[], index: number): readonly Part[] {
  let end = index + 1;
  while (end < parts.length && parts[end]?.follows === undefined && parts[end]?.after === parts[index]?.after) end++;
  return parts.slice(index + 1, end);
}
