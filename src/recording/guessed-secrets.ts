import { withText } from '../exchange/editing/edits.js';
import type { Body } from '../exchange/body.js';
import type { Request } from '../exchange/request.js';
import type { KeyedRequest, Matcher } from '../matching/matcher.js';
import { toHashedPlaceholder } from '../redaction/placeholder.js';
import type { HashingPolicy, Redactor } from '../redaction/redactor.js';
import type { Amendment } from '../store/files/amend.js';
import type { Store } from '../store/store.js';
import type { SequenceWriter } from './sequences/sequence-writer.js';
import type { TestRecorder } from './traces/test-recorder.js';

/** The guessed secrets in the first request to one leaf. */
interface FirstGuesses {
  /** By placeholder. */
  readonly values: ReadonlyMap<string, readonly string[]>;
  /** The placeholders for which a later request had other values. */
  readonly hashedPlaceholders: Set<string>;
}

/**
 * A value that is only guessed to be a secret may be data, such as a random cache key, so requests that differ only in
 * it must not share a leaf. Once a second value appears, each placeholder includes a hash, and matches only that value.
 */
export class GuessedSecrets {
  hasHashedPlaceholders = false;
  readonly #leaves = new Map<string, FirstGuesses>();

  constructor(
    private readonly matcher: Matcher,
    private readonly redactor: Redactor,
    private readonly store: Store,
    private readonly sequences: Pick<SequenceWriter, 'has'>,
    private readonly tests: Pick<TestRecorder, 'listFiles'>,
  ) {}

  /** Returns `live` with its secrets redacted. It may rewrite a file that this run saved with the plain placeholder. */
  toStoredRequest(live: KeyedRequest): KeyedRequest {
    const values = new Map<string, string[]>();
    const unhashed = this.#redact(live, (placeholder, value) => {
      values.set(placeholder, [...new Set(values.get(placeholder)).add(value)]);
      return false;
    });
    if (values.size === 0 || !this.store.isWritable) return unhashed;

    const first = this.#leaves.get(unhashed.leaf) ?? {
      values,
      hashedPlaceholders: this.#findPreviouslyHashed(live, unhashed, values.keys()),
    };
    this.#leaves.set(unhashed.leaf, first);
    const differing = [...values].filter(
      ([placeholder, current]) =>
        !first.hashedPlaceholders.has(placeholder) && current.join() !== first.values.get(placeholder)?.join(),
    );
    for (const [placeholder] of differing) first.hashedPlaceholders.add(placeholder);
    if (differing.length > 0) this.#hashSavedPlaceholders(unhashed, first);
    return first.hashedPlaceholders.size === 0
      ? unhashed
      : this.#redact(live, (placeholder) => first.hashedPlaceholders.has(placeholder));
  }

  #redact(live: KeyedRequest, shouldHash: HashingPolicy): KeyedRequest {
    const request = this.redactor.redactRequest(live, shouldHash);
    return request === live.request ? live : this.matcher.toKeyedRequest(request);
  }

  /** Returns the placeholders that an earlier run has saved with the hash of this request's value. */
  #findPreviouslyHashed(live: KeyedRequest, unhashed: KeyedRequest, placeholders: Iterable<string>): Set<string> {
    const placeholderList = [...placeholders];
    const isRecorded = (subset: readonly string[]): boolean => {
      const { leaf } = this.#redact(live, (placeholder) => subset.includes(placeholder));
      return leaf !== unhashed.leaf && !!this.store.index.getLeaf(leaf);
    };
    return new Set(
      [
        ...placeholderList.map((placeholder) => [placeholder]),
        ...(placeholderList.length > 1 ? [placeholderList] : []),
      ].find(isRecorded),
    );
  }

  #hashSavedPlaceholders(
    { leaf, request: { cassette } }: KeyedRequest,
    { values, hashedPlaceholders }: FirstGuesses,
  ): void {
    this.hasHashedPlaceholders = true;
    const transformText = (text: string): string =>
      [...hashedPlaceholders].reduce((result, placeholder) => {
        const guessedValues = values.get(placeholder) ?? [];
        let valueIndex = 0;
        return result.replaceAll(placeholder, () =>
          toHashedPlaceholder(placeholder, guessedValues[Math.min(valueIndex++, guessedValues.length - 1)] ?? ''),
        );
      }, text);
    const amendment: Amendment = ({ request }) =>
      this.matcher.toKeyedRequest(request).leaf === leaf
        ? { request: transformRequest(request, transformText) }
        : undefined;
    const { writer, index } = this.store;
    writer.traces.amendDrafts(this.tests.listFiles(cassette), amendment);
    if (this.sequences.has(leaf))
      writer.amendFiles(
        index.getLeafEntries(leaf).map(({ file }) => file),
        amendment,
      );
  }
}

function transformRequest(request: Request, transformText: (text: string) => string): Request {
  const transformBody = (body: Body): Body => withText(body, transformText(body.text?.value ?? ''));
  return request.with({
    target: transformText(request.target),
    headers: request.headers.map((_, value) => transformText(value)),
    body: transformBody(request.body),
    clientMessages: request.clientMessages?.map((message) =>
      message === 'end' ? message : { ...message, body: transformBody(message.body) },
    ),
  });
}
