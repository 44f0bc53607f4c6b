import type { KeyedRequest } from '../../matching/matcher.js';
import { getLowerLevels, getMatchLevels, type Level, toGroupedLevels } from '../../matching/tree/levels.js';
import type { Entry } from '../files/entry.js';
import { withoutGenerated } from '../files/file-names.js';
import type { ExchangeLocation, RecordingInfo, TreeNode } from './types.js';

const GENERATED_VALUE_LABEL = '{generated}';

/** A summary of a leaf for lists and tree views. It retains no bodies. */
export interface LeafOutline {
  readonly info: RecordingInfo;
  readonly locations: readonly ExchangeLocation[];
  readonly levels: readonly Level[];
}

/** @param formatPath converts a file name to the path to display */
export function buildOutline(
  keyed: KeyedRequest,
  entries: readonly Entry[],
  formatPath: (file: string) => string,
): LeafOutline {
  const { request, operation } = keyed;
  const locations = entries.map(({ file, index }) => ({ file: formatPath(file), index }));
  const info = {
    file: locations[0]?.file ?? '',
    cassette: request.cassette || undefined,
    method: request.method,
    target: request.origin + request.target,
    operation: operation || undefined,
    statuses: entries.map(({ stored }) => stored.response.status),
    recorded: entries[0]?.recorded ?? '',
  };
  const { generated = [], moment } = entries[0] ?? {};
  const maskGenerated = (text: string): string =>
    moment ? withoutGenerated(text, generated, moment, GENERATED_VALUE_LABEL) : text;
  return {
    info,
    locations,
    levels: [...getMatchLevels(keyed, maskGenerated), ...getLowerLevels(keyed, maskGenerated)],
  };
}

/** Whether the recording's file, method, target or operation contains `text`, ignoring case. */
export const matchesText = ({ file, method, target, operation = '' }: RecordingInfo, text: string): boolean =>
  `${file} ${method} ${target} ${operation}`.toLowerCase().includes(text.toLowerCase());

/**
 * Builds the decision tree for display, without its blank levels.
 *
 * @param isGrouped whether each path segment gets a node, and requests that differ only in generated values share one
 */
export function buildTree(outlines: readonly LeafOutline[], directoryName: string, isGrouped = false): TreeNode {
  const root: TreeNode = { selector: 'dir', value: directoryName, children: [] };
  const nodesById = new Map<string, TreeNode>();
  for (const { levels, locations, info } of outlines) {
    let node = root;
    let id = '';
    for (const { selector, value, edges, isBlank } of isGrouped ? toGroupedLevels(levels) : levels) {
      id += `${edges}\0`;
      if (isBlank) continue;
      let child = nodesById.get(id);
      if (!child) {
        child = { selector, value, children: [] };
        nodesById.set(id, child);
        node.children.push(child);
      }
      node = child;
    }
    node.leaf ??= { files: [], statuses: [], places: [] };
    node.leaf.statuses.push(...info.statuses);
    node.leaf.places.push(...locations);
    if (isGrouped) node.leaf.recordings = (node.leaf.recordings ?? 0) + 1;
  }
  for (const { leaf } of [root, ...nodesById.values()]) {
    if (leaf) leaf.files = [...new Set(leaf.places.map(({ file }) => file))];
  }
  return root;
}
