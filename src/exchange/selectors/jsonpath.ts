import { UsageError } from '../errors.js';
import type { Field } from '../field.js';
import { compileFilter } from './jsonpath-filter.js';

/** Selects among the children of `parent`. */
type ChildSelector = (parent: Field, root: Field) => readonly Field[];

interface JsonPathStep {
  /** Whether the step is introduced by `..`, and so also applies to all descendants. */
  readonly isDescendant: boolean;
  readonly select: ChildSelector;
}

const NAME = /^[^\s.[\]()'"*?,]+/;
const QUOTED = /^(?:'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)")/;
const INDEX_OR_SLICE = /^(?=[-\d:])(-?\d+)?(?:\s*(:)\s*(-?\d+)?(?:\s*:\s*(-?\d+)?)?)?/;

/**
 * Compiles a JSONPath. The steps are parsed here because JSONPath libraries operate on plain values, which have no
 * source offsets and round large integers. Only filters are delegated to a library.
 */
export function compileJsonPath(path: string): (root: Field) => readonly Field[] {
  const steps = new PathParser(path).parseSteps();
  return (root) => {
    let fields: readonly Field[] = [root];
    for (const { isDescendant, select } of steps)
      fields = (isDescendant ? withDescendants(fields) : fields).flatMap((parent) => select(parent, root));
    return fields;
  };
}

/** Returns `fields` and their descendants without duplicates, so that `$..a..b` takes linear time. */
function withDescendants(fields: readonly Field[]): Field[] {
  const descendants = new Set<Field>();
  for (const field of fields) if (!descendants.has(field)) field.walk((descendant) => descendants.add(descendant));
  return [...descendants];
}

class PathParser {
  #remainder: string;

  constructor(private readonly path: string) {
    this.#remainder = path.slice(1);
  }

  parseSteps(): JsonPathStep[] {
    const steps: JsonPathStep[] = [];
    while (this.#remainder) {
      const dots = this.#consume(/^\s*(\.\.?)?/)?.[1];
      let select: ChildSelector;
      if (this.#consume(/^\[/)) select = this.#parseUnion();
      else if (!dots) this.throwSyntaxError('"." or "["');
      else if (this.#consume(/^\*/)) select = (parent) => parent.children;
      else select = createNameSelector((this.#consume(NAME) ?? this.throwSyntaxError('a name'))[0]);
      steps.push({ isDescendant: dots === '..', select });
    }
    return steps;
  }

  #parseUnion(): ChildSelector {
    const selectors: ChildSelector[] = [];
    do {
      this.#consume(/^\s*/);
      selectors.push(this.#parseBracketedSelector());
    } while (this.#consume(/^\s*,/));
    if (!this.#consume(/^\s*\]/)) this.throwSyntaxError('"]"');
    return (parent, root) => selectors.flatMap((select) => select(parent, root));
  }

  #parseBracketedSelector(): ChildSelector {
    if (this.#consume(/^\*/)) return (parent) => parent.children;
    if (this.#consume(/^\?/)) return this.#parseFilter();
    const quotedMatch = this.#consume(QUOTED);
    if (quotedMatch) return createNameSelector(unescapeName(quotedMatch[1] ?? quotedMatch[2] ?? ''));
    const [, from, colon, to, step = 1] =
      this.#consume(INDEX_OR_SLICE) ?? this.throwSyntaxError('an index, a quoted name, "*" or a filter');
    if (colon) return createSliceSelector(from, to, Number(step));
    const index = Number(from ?? 0);
    return ({ kind, children }) => (kind === 'array' ? children.slice(index, index + 1 || Infinity) : []);
  }

  #parseFilter(): ChildSelector {
    let expression = '';
    let code = '';
    let depth = 0;
    while (depth > 0 || !/^[\],]/.test(this.#remainder)) {
      const quotedMatch = this.#consume(QUOTED);
      const [token] = quotedMatch ?? this.#consume(/^[^'"]/) ?? this.throwSyntaxError('"]"');
      if (!quotedMatch) depth += Number('(['.includes(token)) - Number(')]'.includes(token));
      expression += token;
      code += quotedMatch ? '""' : token;
    }
    const filter = compileFilter(expression, code);
    if (typeof filter === 'string') this.throwSyntaxError(filter);
    return (parent, root) => parent.children.filter((child) => filter(child, root));
  }

  #consume(pattern: RegExp): RegExpExecArray | undefined {
    const match = pattern.exec(this.#remainder) ?? undefined;
    if (match) this.#remainder = this.#remainder.slice(match[0].length);
    return match;
  }

  private throwSyntaxError(expected: string): never {
    throw new UsageError(`"${this.path}" is not valid JSONPath: expected ${expected}`);
  }
}

/** A negative `step` iterates backwards, and a `step` of 0 selects nothing (RFC 9535, 2.3.4.2). */
function createSliceSelector(from: string | undefined, to: string | undefined, step: number): ChildSelector {
  const parseBound = (text: string | undefined): number | undefined => {
    if (text === undefined) return undefined;
    // For a negative step the items are reversed, which maps index i to index -1 - i.
    return step < 0 ? -1 - Number(text) : Number(text);
  };
  const start = parseBound(from);
  const end = parseBound(to);
  return ({ kind, children }) =>
    kind === 'array'
      ? (step < 0 ? children.toReversed() : children).slice(start, end).filter((_, i) => i % step === 0)
      : [];
}

function createNameSelector(name: string): ChildSelector {
  return ({ kind, children }) => (kind === 'object' ? children.filter((child) => child.name === name) : []);
}

function unescapeName(text: string): string {
  return text.replace(/\\(?:(u[\da-fA-F]{4}|[bfnrt])|(.))/g, (escape, jsonEscape?: string, character?: string) =>
    jsonEscape ? (JSON.parse(`"${escape}"`) as string) : (character ?? ''),
  );
}
