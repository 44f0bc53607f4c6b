import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Branch } from '../types.js';
import { callApi } from './api.js';
import { useAction, useApiQuery } from './hooks.js';
import { RecordingView } from './recording.js';
import { EmptyState, ErrorNotice, Notice, handleNavigationKey } from './widgets.js';

const SEARCH_DEBOUNCE_MS = 120;
/** Tree levels whose value is self-describing, so the selector is not shown. */
const UNLABELED_SELECTORS = ['segment', 'method', 'operation', 'request'];
/** A leaf's files are paginated, because every test of a suite may start with the same request. */
const FILES_PER_PAGE = 5;
const MAX_VISIBLE_STATUSES = 5;

/** A rendered row: a node, or the "load more" row for the children of `branch`. */
interface TreeRow {
  readonly id: string;
  readonly branch: Branch;
  readonly isLoadMore: boolean;
}

/** Returns a copy of `tree` in which the children of `node` are replaced. */
function withChildren(tree: Branch, node: string, children: Branch['children']): Branch {
  if (tree.node === node) return { ...tree, children };
  const isAncestor = tree.node === '' || node.startsWith(`${tree.node}.`);
  return isAncestor ? { ...tree, children: tree.children?.map((child) => withChildren(child, node, children)) } : tree;
}

const isExpanded = ({ children }: Branch): boolean => !!children?.length;
const createLoadMoreRows = (branch: Branch): TreeRow[] =>
  branch.children && branch.children.length < branch.childCount
    ? [{ id: `more-${branch.node}`, branch, isLoadMore: true }]
    : [];
const toRow = (branch: Branch): TreeRow => ({ id: `node-${branch.node}`, branch, isLoadMore: false });
const listDescendantRows = (branch: Branch): TreeRow[] => [
  ...(branch.children ?? []).flatMap((child) => [toRow(child), ...listDescendantRows(child)]),
  ...createLoadMoreRows(branch),
];

/** Shows a leaf's status codes, or the number of leaves below an inner node. */
function NodeSummary({ branch: { leaf, leaves, childCount } }: { branch: Branch }): VNode {
  if (!leaf) return <span class="muted">{leaves}</span>;
  const isGroup = leaves > 1 && childCount === 0;
  const statuses = isGroup ? [...new Set(leaf.statuses)] : leaf.statuses;
  const text = statuses.slice(0, MAX_VISIBLE_STATUSES).join(' ');
  const hasError = statuses.some((status) => status >= 400);
  return <span class={`statuses ${hasError ? 'error' : 'replayed'}`}>{isGroup ? `${text} ×${leaves}` : text}</span>;
}

/** The decision tree. Only expanded nodes are fetched and rendered, in pages of 100 children. */
export function TreeView(): VNode {
  const [searchInput, setSearchInput] = useState('');
  const [search, setSearch] = useState('');
  useEffect(() => {
    const timer = setTimeout(setSearch, SEARCH_DEBOUNCE_MS, searchInput);
    return () => clearTimeout(timer);
  }, [searchInput]);
  const buildRoute = (node = '', offset = 0): string =>
    `tree?${String(new URLSearchParams({ group: 'segments', search, node, offset: String(offset) }))}`;
  const { value: fetchedTree, error } = useApiQuery<Branch>(buildRoute());
  const [tree, setTree] = useState<Branch>();
  const [selectedRow, setSelectedRow] = useState<TreeRow>();
  const [actionResult, runAction] = useAction();
  useEffect(() => {
    setTree(fetchedTree);
    setSelectedRow(undefined);
  }, [fetchedTree]);
  useEffect(() => {
    document.getElementById(selectedRow?.id ?? '')?.firstElementChild?.scrollIntoView({ block: 'nearest' });
  }, [selectedRow]);

  const rows = tree ? listDescendantRows(tree) : [];
  const setChildren = (node: string, children: Branch['children']): void =>
    setTree((previous) => previous && withChildren(previous, node, children));
  const toggleRow = ({ branch, isLoadMore }: TreeRow): void => {
    const { node, children = [], childCount } = branch;
    if (isExpanded(branch) && !isLoadMore) setChildren(node, undefined);
    else if (childCount > 0)
      runAction(async () => {
        const nextPage = (await callApi<Branch>('GET', buildRoute(node, children.length))).children ?? [];
        setChildren(node, [...children, ...nextPage]);
        if (isLoadMore && nextPage[0]) setSelectedRow(toRow(nextPage[0]));
      });
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const index = rows.findIndex(({ id }) => id === selectedRow?.id);
    const row = rows[index];
    const nextIndex = handleNavigationKey(event, index, rows.length);
    if (nextIndex !== undefined) setSelectedRow(rows[nextIndex]);
    if (!row || !['Enter', ' ', 'ArrowLeft', 'ArrowRight'].includes(event.key)) return;
    event.preventDefault();
    const isRowExpanded = isExpanded(row.branch) && !row.isLoadMore;
    const parentId = `node-${row.isLoadMore ? row.branch.node : row.branch.node.replace(/\.?\d+$/, '')}`;
    if (event.key === 'ArrowRight' && isRowExpanded) setSelectedRow(rows[index + 1]);
    else if (event.key === 'ArrowLeft' && !isRowExpanded) setSelectedRow(rows.find(({ id }) => id === parentId) ?? row);
    else toggleRow(row);
  };

  const renderRow = (row: TreeRow): VNode => {
    const { id, branch, isLoadMore } = row;
    const { selector, value, childCount, children = [] } = branch;
    const selectRow = (): void => {
      setSelectedRow(row);
      toggleRow(row);
    };
    return (
      <li
        key={id}
        id={id}
        role="treeitem"
        aria-selected={id === selectedRow?.id}
        aria-expanded={childCount > 0 && !isLoadMore ? isExpanded(branch) : undefined}
      >
        <div class="node" onClick={selectRow}>
          {isLoadMore ? (
            <span class="muted">{childCount - children.length} more…</span>
          ) : (
            <>
              {!UNLABELED_SELECTORS.includes(selector) && <span class="selector">{selector}</span>}
              <span class={`truncate ${UNLABELED_SELECTORS.includes(selector) ? selector : ''}`}>{value}</span>
              <NodeSummary branch={branch} />
            </>
          )}
        </div>
        {!isLoadMore && isExpanded(branch) && <ul role="group">{renderChildren(branch)}</ul>}
      </li>
    );
  };
  const renderChildren = (branch: Branch): VNode[] =>
    [...(branch.children ?? []).map(toRow), ...createLoadMoreRows(branch)].map(renderRow);

  const leaf = selectedRow?.isLoadMore ? undefined : selectedRow?.branch.leaf;
  return (
    <div class="split-view">
      <section class="sidebar" aria-label="Decision tree">
        <div class="toolbar">
          <input
            type="search"
            aria-label="Search the tree"
            placeholder="Search routes, keys and files  ( / )"
            value={searchInput}
            onInput={(event) => setSearchInput(event.currentTarget.value)}
          />
          <span class="muted" role="status">
            {tree
              ? `${tree.leaves} ${tree.leaves === 1 ? 'recording' : 'recordings'}`
              : !error && 'Reading the recordings…'}
          </span>
          <ErrorNotice error={error} />
          <Notice result={actionResult} />
        </div>
        {tree?.leaves === 0 && (
          <EmptyState>
            {search ? 'Nothing matches the search.' : `There are no recordings in ${tree.value}.`}
          </EmptyState>
        )}
        <ul
          class="tree"
          role="tree"
          aria-label="Decision tree"
          tabIndex={0}
          aria-activedescendant={selectedRow?.id}
          onKeyDown={onKeyDown}
        >
          {tree && renderChildren(tree)}
        </ul>
      </section>
      <section class="detail" aria-label="The selected recording" tabIndex={0}>
        {leaf ? (
          <LeafFiles key={selectedRow?.id} leaf={leaf} />
        ) : (
          <EmptyState>
            Each request follows one path from the root to a leaf. Select a leaf to see its responses.
          </EmptyState>
        )}
      </section>
    </div>
  );
}

function LeafFiles({ leaf: { files, places } }: { leaf: NonNullable<Branch['leaf']> }): VNode {
  const [visibleCount, setVisibleCount] = useState(FILES_PER_PAGE);
  return (
    <>
      {files.slice(0, visibleCount).map((file) => (
        <RecordingView key={file} file={file} locations={places} />
      ))}
      {files.length > visibleCount && (
        <button onClick={() => setVisibleCount(visibleCount + FILES_PER_PAGE)}>
          Show more of the {files.length} files
        </button>
      )}
    </>
  );
}
