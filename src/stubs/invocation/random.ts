import { randomFillSync } from 'node:crypto';
import { computeDigest } from '../../exchange/hashing/digest.js';

/** A seedable pseudorandom number generator (sfc32). It is seeded on first use, since most calls never need it. */
export class Random {
  #state: number[] | undefined;
  #initialState: number[] | undefined;

  /** @param seed if omitted, the generator is seeded from `crypto` */
  constructor(readonly seed?: string) {}

  /** Returns a number in [0, 1). */
  next(): number {
    const [a = 0, b = 0, c = 0, d = 0] = this.#ensureState();
    const sum = (((a + b) | 0) + d) | 0;
    this.#state = [b ^ (b >>> 9), (c + (c << 3)) | 0, (((c << 21) | (c >>> 11)) + sum) | 0, (d + 1) | 0];
    return (sum >>> 0) / 2 ** 32;
  }

  /** Returns an integer in [`min`, `max`]. */
  nextInteger(min: number, max: number): number {
    return min + Math.floor(this.next() * (max - min + 1));
  }

  pick<T>(choices: ArrayLike<T>): T | undefined {
    return choices[this.nextInteger(0, choices.length - 1)];
  }

  nextString(alphabet: string, length: number): string {
    let text = '';
    while (text.length < length) text += this.pick(alphabet) ?? ' ';
    return text;
  }

  /** Returns a function that restores the generator to its current state. */
  createCheckpoint(): () => void {
    const state = this.#state;
    return () => {
      this.#state = state ?? this.#initialState;
    };
  }

  #ensureState(): number[] {
    if (!this.#state) {
      this.#initialState = createInitialState(this.seed);
      this.#state = this.#initialState;
    }
    return this.#state;
  }
}

/** Returns the four 32-bit words of an sfc32 state. */
function createInitialState(seed: string | undefined): number[] {
  if (seed === undefined) return [...randomFillSync(new Int32Array(4))];
  const digest = computeDigest(seed);
  return [0, 8, 16, 24].map((offset) => parseInt(digest.slice(offset, offset + 8), 16) | 0);
}
