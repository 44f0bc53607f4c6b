import type { Exchange } from '../../exchange/response.js';
import { isEquivalentExchange, isRepeatedExchange } from '../../matching/equivalence.js';
import type { KeyedRequest, Matcher } from '../../matching/matcher.js';
import { parseCauseIds } from '../../matching/writes.js';
import type { Entry } from '../../store/files/entry.js';
import type { Store } from '../../store/store.js';
import type { LeafChange } from '../../store/files/writer.js';

/** A branch is named after the latest write that it followed. */
const getBranchName = (follows = ''): string => parseCauseIds(follows)[0] ?? 'none';

export const isInBranch = ({ file, follows }: Entry): boolean => file.includes(`-after-${getBranchName(follows?.[0])}`);

/**
 * Saves new responses for a leaf that is already recorded, such as a read after a new write, in separate files.
 * Adding a test then changes no file of another test.
 */
export class Branches {
  /** The branch files that this run has written. */
  readonly files = new Set<string>();
  /** The names of the branches that this run has written, by leaf. */
  readonly #savedBranches = new Map<string, Set<string>>();

  constructor(
    private readonly store: Store,
    private readonly matcher: Matcher,
  ) {}

  has(leaf: string): boolean {
    return this.#savedBranches.has(leaf);
  }

  /** Whether the branch for `follows` is being written, or holds a provisional error that must be replaced. */
  isRetried(leaf: string, follows: string): boolean {
    const branch = getBranchName(follows);
    const isProvisionalInBranch = (entry: Entry): boolean =>
      entry.provisional && isInBranch(entry) && getBranchName(entry.follows?.[0]) === branch;
    return (
      !!this.#savedBranches.get(leaf)?.has(branch) || this.store.index.getLeafEntries(leaf).some(isProvisionalInBranch)
    );
  }

  /** Returns the name of the file, or `undefined` if `exchange` equals every response in the leaf. */
  save(request: KeyedRequest, exchange: Exchange): string | undefined {
    const { store, matcher } = this;
    const { leaf } = request;
    const branch = getBranchName(exchange.follows?.[0]);
    if (store.index.getLeafEntries(leaf).every((entry) => isEquivalentExchange(entry, exchange, matcher)))
      return undefined;
    const savedBranches = this.#savedBranches.get(leaf) ?? new Set<string>();
    const change: LeafChange = (savedEntries) => {
      const entries =
        !savedBranches.has(branch) && savedEntries.some(({ provisional }) => provisional) ? [] : savedEntries;
      const last = entries.at(-1);
      return last && isRepeatedExchange(last, exchange, matcher)
        ? entries.with(-1, last.withCount(last.count + 1))
        : [...entries, exchange];
    };
    const file = store.writer.changeLeaf(request, change, { branch });
    this.files.add(file);
    this.#savedBranches.set(leaf, savedBranches.add(branch));
    return file;
  }
}
