import { UsageError } from '../errors.js';
import type { Field } from '../field.js';
import { decodePercent, createPercentEncodedField } from '../syntax/form.js';

export interface Endpoint {
  readonly method: string;
  readonly path: string;
}

/** The route of an OpenAPI operation. One without an `id` only prevents its paths from matching other operations. */
export interface OperationRoute {
  readonly method: string;
  readonly template: string;
  readonly id?: string;
}

/** Whether `pattern` is `:name` or `*`, each of which matches one non-empty path segment. */
const isSegmentWildcard = (pattern: string): boolean => /^(:.|\*$)/.test(pattern);

function getSegmentRank(pattern: string): number {
  if (pattern === '**') return 2;
  return isSegmentWildcard(pattern) ? 1 : 0;
}

/** A method and a path pattern, such as `GET /jobs/:id`. `*` matches one segment, and a final `**` any number. */
export class Route {
  readonly #method: string | undefined;
  readonly #segments: readonly string[];

  /** @param operationPattern the route's key under `operations`, which for an OpenAPI operation is its id */
  constructor(
    readonly text: string,
    readonly operationPattern = text,
  ) {
    const [, method, path] = /^(?:([A-Za-z-]+) +)?(\/[^\s?]*)$/.exec(text) ?? [];
    if (!path || /\*\*./.test(path)) {
      throw new UsageError(
        `"${text}" is not a route: write a method and a path with no query, such as "GET /jobs/:id"`,
      );
    }
    this.#method = method?.toUpperCase();
    this.#segments = path.split('/');
  }

  /** Whether the operation pattern `text` is a route and not an operation name. */
  static isRoute(text: string): boolean {
    return /^([A-Za-z-]+ +)?\//.test(text);
  }

  /** A sort key. Of two routes that match a path, the more specific sorts first. */
  get rank(): string {
    const ranks = this.#segments.map(getSegmentRank);
    return `${ranks.join('')}${this.#method ? '!' : '#'}`;
  }

  /** Returns the `:name` captures, or `undefined` if the route does not match. */
  match(method: string, path: string): Field[] | undefined {
    if (this.#method && this.#method !== method) return undefined;
    const segments = path.split('/');
    const captures: Field[] = [];
    let start = 0;
    for (const [i, pattern] of this.#segments.entries()) {
      if (pattern === '**') return captures;
      const segment = segments[i];
      if (segment === undefined) return undefined;
      if (isSegmentWildcard(pattern)) {
        if (!segment) return undefined;
        if (pattern !== '*')
          captures.push(createPercentEncodedField(pattern.slice(1), segment, start, start + segment.length));
      } else if (decodePercent(segment) !== decodePercent(pattern)) return undefined;
      start += segment.length + 1;
    }
    return segments.length === this.#segments.length ? captures : undefined;
  }
}
