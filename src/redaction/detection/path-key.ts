import type { Request } from '../../exchange/request.js';
import { isGeneratedName, isRandomLike } from '../rules/value-heuristics.js';

/** A random path segment that may be an API key, since no collection name precedes it, as one would precede an id. */
export interface PathKey {
  readonly value: string;
  readonly start: number;
  /** The operation pattern under which `path:key` selects the segment. */
  readonly route: string;
}

export const PATH_KEY_SELECTOR = 'path:key';

const LEADING_KEY_SEGMENT = /^((?:\/(?:api|ws|rpc|v\d{1,2}))*\/)([\w-]{20,100})(?=\/|$)/;

export function findPathKey(path: string): PathKey | undefined {
  const [match = '', prefix = '', value] = LEADING_KEY_SEGMENT.exec(path) ?? [];
  if (!value || !isRandomLike(value) || isGeneratedName(value) || value.startsWith('redacted-')) return undefined;
  return { value, start: prefix.length, route: `${prefix}:key${match === path ? '' : '/**'}` };
}

/** A JSON-RPC call identifies its resource in the body, so a random segment in its path identifies the caller. */
export function isJsonRpc({ body }: Request): boolean {
  if (body.size === 0) return false;
  const { root } = body.document;
  return !!(root.kind === 'array' ? root.children[0] : root)?.getChild('jsonrpc');
}
