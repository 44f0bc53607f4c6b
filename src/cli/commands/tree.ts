import { buildOutline, buildTree } from '../../store/listing/outline.js';
import type { TreeNode } from '../../store/listing/types.js';
import type { DirectoryCommand } from '../directory-command.js';

export const treeCommand: DirectoryCommand<{ group?: boolean }> = {
  usage: 'tree [text]',
  summary: 'draw the decision tree, or its branches whose route or operation contains some text',
  flags: { '--group': 'group paths by segment, with generated values as one node' },
  examples: ['wsrec tree', 'wsrec tree GetQuote', 'wsrec tree --group'],
  run({ args: [text = ''], loadCatalog, settings, options }) {
    const catalog = loadCatalog();
    const leaves = catalog.leaves.filter(({ keyed: { request, operation } }) =>
      `${request.method} ${request.path} ${operation}`.toLowerCase().includes(text.toLowerCase()),
    );
    const outlines = leaves.map(({ keyed, entries }) =>
      buildOutline(keyed, entries, (file) => catalog.formatPath(file)),
    );
    const root = buildTree(outlines, settings.dir, options.group);
    return { data: root, lines: [root.value, ...renderChildren(root, '')] };
  },
};

/** Whether a node needs no selector label. A method is identified by its parent, since a key can be named `method`. */
const isSelfDescribing = ({ selector }: TreeNode, parent: TreeNode): boolean =>
  ['route', 'operation', 'segment'].includes(selector) || parent.selector === 'segment';

function renderChildren(parent: TreeNode, indent: string): string[] {
  const { children } = parent;
  return children.flatMap((node, i) => {
    const isLast = i === children.length - 1;
    const label = isSelfDescribing(node, parent) ? node.value : `${node.selector} = ${node.value}`;
    const leaf = node.leaf ? `  → ${node.leaf.statuses.join(' ')}  ${node.leaf.files.join(', ')}` : '';
    return [
      `${indent}${isLast ? '└─' : '├─'} ${label.replaceAll('\n', '\\n')}${leaf}`,
      ...renderChildren(node, indent + (isLast ? '   ' : '│  ')),
    ];
  });
}
