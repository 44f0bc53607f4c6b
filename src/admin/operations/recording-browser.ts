import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { stripWorkerPrefix } from '../../exchange/cassette.js';
import type { PipelineOptions } from '../../pipeline/options.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { toGroupedLevels } from '../../matching/tree/levels.js';
import { Directory } from '../../store/files/directory.js';
import type { StoredRecording } from '../../store/files/format/types.js';
import { matchesText, type LeafOutline, buildOutline, buildTree } from '../../store/listing/outline.js';
import type { TreeNode } from '../../store/listing/types.js';
import { RecordingReader } from '../../store/files/reader.js';
import { throwNotFound } from '../errors.js';
import type { Input } from '../schemas.js';
import type { Branch } from '../types.js';

const PAGE_SIZE = 100;
/** The children of a node with at most this many leaves are returned expanded. */
const MAX_AUTO_EXPAND_LEAVES = 20;
/** Number of files read between yields to the event loop, so that requests are not blocked. */
const FILES_PER_BATCH = 100;

interface CachedLeaf {
  readonly id: string;
  readonly outline: LeafOutline;
}

interface CachedFile {
  readonly name: string;
  readonly fingerprint: string | undefined;
  readonly leaves: readonly CachedLeaf[];
}

/** A read-only view of the recordings directory. It caches an outline of each file, and rereads only changed files. */
export class RecordingBrowser {
  #reader: RecordingReader | undefined;
  /** Keyed by display path. */
  #files = new Map<string, CachedFile>();
  #outlineCache: { revision: string; outlines: Promise<LeafOutline[]> } | undefined;
  #treeCache: { outlines: readonly LeafOutline[]; search: string; isGrouped: boolean; root: TreeNode } | undefined;
  readonly #leafCounts = new WeakMap<TreeNode, number>();

  constructor(
    private readonly pipeline: Pipeline,
    private readonly options: Pick<PipelineOptions, 'dir' | 'limits'>,
  ) {}

  /** Returns the outlines in tree order. With `cassette`, returns its recordings and those that have no cassette. */
  async listOutlines(cassette?: string): Promise<readonly LeafOutline[]> {
    const { store, matcher } = this.pipeline;
    if (this.#reader?.matcher !== matcher) {
      this.#files = new Map();
      this.#outlineCache = undefined;
    }
    const reader = new RecordingReader(new Directory(this.options.dir), matcher, this.options.limits);
    this.#reader = reader;
    // A run that only forwards has no store to report changes, so the cache expires every second.
    const revision = String(store?.status.revision ?? `at ${Math.floor(Date.now() / 1000)}`);
    if (this.#outlineCache?.revision !== revision)
      this.#outlineCache = { revision, outlines: this.#readOutlines(reader) };
    const outlines = await this.#outlineCache.outlines;
    if (cassette === undefined) return outlines;
    const name = stripWorkerPrefix(cassette);
    return outlines.filter(({ info }) => (info.cassette ?? name) === name);
  }

  /** Returns `node` with one page of its children. Chains of single children are expanded. */
  async getBranch(
    cassette: string | undefined,
    { node = '', search = '', offset = 0, group }: Input<'TreeQuery'>,
  ): Promise<Branch> {
    const outlines = await this.listOutlines(cassette);
    const root = this.#loadTree(outlines, search.toLowerCase(), group === 'segments');
    const childIndexes = node ? node.split('.').map(Number) : [];
    const treeNode =
      childIndexes.reduce<TreeNode | undefined>((parent, childIndex) => parent?.children[childIndex], root) ??
      throwNotFound('There is no such node. The recordings may have changed.');
    return this.#toBranch(treeNode, node, offset, PAGE_SIZE);
  }

  /** @param file a display path. It is looked up among the scanned files, which prevents path traversal. */
  async getRecording(file: string): Promise<StoredRecording> {
    await this.listOutlines();
    const name = this.#files.get(file)?.name;
    return (name && this.#reader?.read(name).original) || throwNotFound(`There is no recording ${file}.`);
  }

  /** Builds the tree of the outlines that contain the lower-case text `search`. The last result is cached. */
  #loadTree(outlines: readonly LeafOutline[], search: string, isGrouped: boolean): TreeNode {
    const cache = this.#treeCache;
    const isCacheValid = cache?.outlines === outlines && cache.search === search && cache.isGrouped === isGrouped;
    if (isCacheValid) return cache.root;

    const matches = outlines.filter(({ info, levels }) => {
      if (matchesText(info, search)) return true;
      const searchedLevels = isGrouped ? [...levels, ...toGroupedLevels(levels)] : levels;
      return searchedLevels.some(({ value }) => value.toLowerCase().includes(search));
    });
    const root = sortTree(buildTree(matches, this.options.dir, isGrouped));
    this.#treeCache = { outlines, search, isGrouped, root };
    return root;
  }

  /** @param pageSize the maximum number of children to include; 0 returns the node collapsed */
  #toBranch(tree: TreeNode, node: string, offset: number, pageSize: number): Branch {
    const { selector, value, leaf, children } = tree;
    const leaves = this.#countLeaves(tree);
    const shouldExpand = children.length === 1 || leaves <= MAX_AUTO_EXPAND_LEAVES;
    const childPrefix = node ? `${node}.` : '';
    const page = children
      .slice(offset, offset + pageSize)
      .map((child, i) => this.#toBranch(child, `${childPrefix}${offset + i}`, 0, shouldExpand ? PAGE_SIZE : 0));
    return {
      node,
      selector,
      value,
      leaves,
      childCount: children.length,
      children: pageSize > 0 ? page : undefined,
      leaf,
    };
  }

  #countLeaves(node: TreeNode): number {
    const count =
      this.#leafCounts.get(node) ??
      node.children.reduce(
        (sum, child) => sum + this.#countLeaves(child),
        node.leaf?.recordings ?? Number(!!node.leaf),
      );
    this.#leafCounts.set(node, count);
    return count;
  }

  async #readOutlines(reader: RecordingReader): Promise<LeafOutline[]> {
    const { directory } = reader;
    const directoryEntries: { name: string; isLink: boolean }[] = [];
    directory.walk(
      '',
      (name, isLink) => directoryEntries.push({ name, isLink }),
      () => undefined,
    );
    const files = new Map<string, CachedFile>();
    for (const [index, { name, isLink }] of directoryEntries.entries()) {
      if (index % FILES_PER_BATCH === 0) await yieldToEventLoop();
      const displayPath = directory.formatPath(name);
      const fingerprint = directory.getFingerprint(name);
      const cachedFile = this.#files.get(displayPath);
      files.set(
        displayPath,
        cachedFile && cachedFile.fingerprint === fingerprint
          ? cachedFile
          : { name, fingerprint, leaves: readLeaves(reader, name, isLink, displayPath) },
      );
    }
    this.#files = files;
    return [...files.values()]
      .flatMap(({ leaves }) => leaves)
      .sort((a, b) => Number(a.id > b.id) - Number(a.id < b.id))
      .map(({ outline }) => outline);
  }
}

function readLeaves(reader: RecordingReader, name: string, isLink: boolean, displayPath: string): CachedLeaf[] {
  try {
    return [...reader.read(name, isLink).leaves].flatMap(([id, entries]) => {
      const [firstEntry] = entries;
      if (!firstEntry) return [];
      const outline = buildOutline(reader.toKeyedRequest(firstEntry), entries, () => displayPath);
      // Cloned, because a V8 sliced string would keep the text of the entire file in memory.
      return structuredClone({ id, outline });
    });
  } catch {
    // The store has already reported the invalid file.
    return [];
  }
}

const collator = new Intl.Collator('en', { numeric: true });

/**
 * Sorts `node` in place for display, since tree order follows hashes: numerically (page 2 before page 10), with the
 * methods of a path before its subpaths.
 */
function sortTree(node: TreeNode): TreeNode {
  const getRank = ({ selector }: TreeNode): number => Number(selector === 'segment');
  node.children.sort((a, b) => getRank(a) - getRank(b) || collator.compare(a.value, b.value)).forEach(sortTree);
  return node;
}
