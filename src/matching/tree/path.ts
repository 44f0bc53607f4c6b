import { computeDigest } from '../../exchange/hashing/digest.js';

/**
 * The path from the root of the decision tree to a leaf, with one edge per level. A node's id is the concatenation of
 * the edges that lead to it, so its descendants are the ids that have its id as a prefix.
 */
export interface TreePath {
  readonly cassette: string;
  /** The path and the method. */
  readonly route: string;
  readonly operation: string;
  /** The significant headers and the pseudo-headers. */
  readonly headers: string;
  /** An edge for each selector of the key, or one for the query and body. */
  readonly keys: readonly string[];
  readonly origin: string;
  /** This level and the next two select a variant, and never cause a miss. */
  readonly credentials: string;
  readonly accept: string;
  readonly language: string;
}

/** Terminates each edge. It sorts before, and `RANGE_END` after, every character that an edge can contain. */
export const EDGE_END = '\t';
export const RANGE_END = '\x7f';
export const ABSENT = '';
export const ANY = '*';
export const SOME_CREDENTIALS = '+';

/** Prefixes the `headers` edge of a conversation, whose client messages are levels below the opening request. */
export const CONVERSATION = '~';
export const CLIENT_ENDED = '.';
export const CONVERSATION_END = '$';

const MAX_PLAIN_EDGE_LENGTH = 160;

/** Returns `=value` for short printable ASCII, and `#hash` for any other non-empty value. */
export function toEdge(value: string): string {
  if (value === '') return ABSENT;
  return value.length <= MAX_PLAIN_EDGE_LENGTH && !/[^ -~]/.test(value) ? `=${value}` : toHashedEdge(value);
}

export function toHashedEdge(value: string | Buffer): string {
  return `#${computeDigest(value).slice(0, 32)}`;
}

export function getOperationNode({
  cassette,
  route,
  operation,
}: Pick<TreePath, 'cassette' | 'route' | 'operation'>): string {
  return cassette + EDGE_END + route + EDGE_END + operation + EDGE_END;
}

/** Returns the node at the end of the key levels, above the origin and the variant levels. */
export function getRequestNode(path: TreePath): string {
  let id = getOperationNode(path) + path.headers + EDGE_END;
  for (const key of path.keys) id += key + EDGE_END;
  return id;
}

export function getLeafId(path: TreePath): string {
  return (
    getRequestNode(path) +
    path.origin +
    EDGE_END +
    path.credentials +
    EDGE_END +
    path.accept +
    EDGE_END +
    path.language +
    EDGE_END
  );
}

/** Parses the last three edges of an id from `getLeafId`. */
export function parseVariant(leaf: string): Pick<TreePath, 'credentials' | 'accept' | 'language'> {
  const [credentials = '', accept = '', language = ''] = leaf.split(EDGE_END).slice(-4);
  return { credentials, accept, language };
}
