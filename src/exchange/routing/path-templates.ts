import type { Field } from '../field.js';
import { decodePercent, createPercentEncodedField } from '../syntax/form.js';
import type { Span } from '../text/span.js';

/** A node of the template trie, with one level per path segment. */
interface TemplateNode<T> {
  literalChildren?: Map<string, TemplateNode<T>>;
  /** Sorted by the total length of `literals`, descending, so that a variable that spans its segment is tried last. */
  variableChildren?: { readonly literals: readonly string[]; readonly node: TemplateNode<T> }[];
  /** The templates that end at this node, each with its variable names. */
  entries?: { readonly value: T; readonly names: readonly string[] }[];
}

export interface TemplateMatch<T> {
  readonly value: T;
  readonly captures: readonly Field[];
}

export const TEMPLATE_VARIABLES = /\{([^{}]+)\}/g;

/** A trie of OpenAPI path templates, such as `/files/{name}.{format}`. Lookup time does not depend on their number. */
export class PathTemplates<T> {
  readonly #root: TemplateNode<T> = {};

  add(template: string, value: T): void {
    let node = this.#root;
    for (const segment of template.split('/')) {
      const literals = segment.split(TEMPLATE_VARIABLES).filter((_, i) => i % 2 === 0);
      node = literals.length === 1 ? addLiteralChild(node, decodePercent(segment)) : addVariableChild(node, literals);
    }
    const names = [...template.matchAll(TEMPLATE_VARIABLES)].map(([, name = '']) => name);
    node.entries ??= [];
    node.entries.push({ value, names });
  }

  /** Returns the values that satisfy `predicate`, from the most specific template that matches `path` and has any. */
  find(path: string, predicate: (value: T) => boolean): TemplateMatch<T>[] {
    const segments = path.split('/');
    const matchNode = (
      node: TemplateNode<T>,
      depth: number,
      offset: number,
      spans: readonly Span[],
    ): TemplateMatch<T>[] => {
      const segment = segments[depth];
      if (segment === undefined)
        return (node.entries ?? [])
          .filter(({ value }) => predicate(value))
          .map(({ value, names }) => ({
            value,
            captures: spans.map(({ start, end }, i) =>
              createPercentEncodedField(names[i] ?? '', path.slice(start, end), start, end),
            ),
          }));
      const literalChild = node.literalChildren?.get(decodePercent(segment));
      const nextOffset = offset + segment.length + 1;
      let matches = literalChild ? matchNode(literalChild, depth + 1, nextOffset, spans) : [];
      for (const child of node.variableChildren ?? []) {
        if (matches.length > 0) break;
        const segmentSpans = findVariableSpans(segment, child.literals, offset);
        if (segmentSpans) matches = matchNode(child.node, depth + 1, nextOffset, [...spans, ...segmentSpans]);
      }
      return matches;
    };
    return matchNode(this.#root, 0, 0, []);
  }
}

function addLiteralChild<T>(node: TemplateNode<T>, segment: string): TemplateNode<T> {
  node.literalChildren ??= new Map();
  const child = node.literalChildren.get(segment) ?? {};
  node.literalChildren.set(segment, child);
  return child;
}

function addVariableChild<T>(node: TemplateNode<T>, literals: readonly string[]): TemplateNode<T> {
  node.variableChildren ??= [];
  const existingChild = node.variableChildren.find((child) => child.literals.join('/') === literals.join('/'));
  if (existingChild) return existingChild.node;
  const childNode = {};
  node.variableChildren.push({ literals, node: childNode });
  node.variableChildren.sort((a, b) => b.literals.join('').length - a.literals.join('').length);
  return childNode;
}

/**
 * Returns the ranges of the variables between `literals`, or `undefined` if `segment` does not match. Variables are
 * non-empty and the first is greedy: `{name}.{format}` captures `a.tar` and `gz` from `a.tar.gz`.
 *
 * @param offset the offset of `segment` in the path
 */
function findVariableSpans(segment: string, literals: readonly string[], offset: number): Span[] | undefined {
  const prefix = literals[0] ?? '';
  const suffix = literals.at(-1) ?? '';
  if (!segment.startsWith(prefix) || !segment.endsWith(suffix)) return undefined;
  const spans: Span[] = [];
  let end = segment.length - suffix.length;
  for (const literal of literals.slice(1, -1).reverse()) {
    const literalStart = segment.lastIndexOf(literal, end - literal.length - 1);
    spans.unshift({ start: offset + literalStart + literal.length, end: offset + end });
    end = literalStart;
  }
  return end > prefix.length ? [{ start: offset + prefix.length, end: offset + end }, ...spans] : undefined;
}
