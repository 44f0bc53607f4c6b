import type Handlebars from 'handlebars';
import { getErrorMessage } from '../../exchange/errors.js';
import { getOwn } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import { type Helper, HELPERS } from './handlebars-helpers.js';

type Expression = hbs.AST.Expression;
type Path = hbs.AST.PathExpression;
type HelperCall = Pick<hbs.AST.SubExpression, 'params' | 'loc'> & { path: Expression; hash?: hbs.AST.Hash };

/** Names that always resolve against the root scope, even inside `#each` or `#with`. */
export const ROOT_NAMES = ['request', 'vars', 'row', 'scenario', 'let', 'args', 'parent'];
const BLOCK_HELPERS = ['if', 'unless', 'each', 'with', 'repeat'];
export const EMIT_HELPER = '$emit';
/** Inserted between `}}` and a following `}`, so that a JSON object's closing brace isn't parsed as part of `}}}`. */
const BRACE_SEPARATOR = '\x01';

/** A validated template, rewritten so that each expression passes its value to `EMIT_HELPER` and outputs nothing. */
export interface ParsedTemplate {
  readonly program: hbs.AST.Program;
  /** The paths that the template reads from the root scope. */
  readonly scopePaths: string[][];
  readonly helperNames: Set<string>;
  /** The template outputs a `row` value unescaped, in triple braces. */
  hasRawRow?: boolean;
}

const isPath = (node: Expression): node is Path => node.type === 'PathExpression';
const isCall = (node: Expression): node is hbs.AST.SubExpression => node.type === 'SubExpression';
const getLiteralValue = (node: Expression): unknown => ('value' in node ? node.value : undefined);

function formatArity({ min, max }: Helper['arity']): string {
  if (min === max) return String(min);
  return max === Infinity ? `${min} or more` : `${min} to ${max}`;
}

export function parseTemplate(handlebars: typeof Handlebars, source: string): ParsedTemplate {
  if (source.includes('\0') || source.includes(BRACE_SEPARATOR))
    throwUsageError("a template can't hold the characters U+0000 and U+0001");
  let program;
  try {
    program = handlebars.parseWithoutProcessing(
      source.replace(/(?<!\{)\{\{(?!\{)[^{}]*\}\}(?=\})/g, `$&${BRACE_SEPARATOR}`),
    );
  } catch (error) {
    const reason = getErrorMessage(error)
      .replace(/\n-*\^[^]*/, '')
      .replace('\n', ' ');
    const hint = /\{\{[^}']*\w(\[\d|\.\d)/.test(source)
      ? "Write a list's item as items.[0]"
      : 'For braces that are only text, write \\{{';
    throwUsageError(`this is not a valid template: ${reason}. ${hint}`);
  }
  const parsed: ParsedTemplate = { program, scopePaths: [], helperNames: new Set([EMIT_HELPER]) };
  new AstRewriter(parsed).visitProgram(program, false);
  return parsed;
}

class AstRewriter {
  constructor(private readonly parsed: ParsedTemplate) {}

  /** @param isNestedContext whether an enclosing `#each` or `#with` has changed the Handlebars context */
  visitProgram(program: hbs.AST.Program | undefined, isNestedContext: boolean): void {
    for (const statement of program?.body ?? []) {
      if (statement.type === 'ContentStatement') {
        const content = statement as hbs.AST.ContentStatement;
        content.value = content.value.replaceAll(BRACE_SEPARATOR, '');
      } else if (statement.type === 'MustacheStatement')
        this.#visitMustache(statement as hbs.AST.MustacheStatement, isNestedContext);
      else if (statement.type === 'BlockStatement')
        this.#visitBlock(statement as hbs.AST.BlockStatement, isNestedContext);
      else if (statement.type !== 'CommentStatement') throwUsageError('a template has no partials and no decorators');
    }
  }

  #visitMustache(node: hbs.AST.MustacheStatement, isNestedContext: boolean): void {
    const { path, params, loc } = node;
    const { hash } = node as HelperCall;
    const isHelper =
      params.length > 0 ||
      !!hash ||
      (isPath(path) && path.original !== 'list' && getOwn(HELPERS, path.original)?.arity.min === 0);
    const value = isHelper ? ({ type: 'SubExpression', path, params, hash, loc } as Expression) : path;
    // Triple braces disable escaping only for `vars` and `row`, since any other value may come from the request.
    const isRaw = !node.escaped && !isHelper && isPath(path) && /^(vars|row)\./.test(path.original);
    if (isRaw && path.original.startsWith('row')) this.parsed.hasRawRow = true;
    this.#visitExpression(value, isNestedContext);
    const rawFlag = { type: 'BooleanLiteral', value: isRaw, original: isRaw, loc };
    const emitPath = {
      type: 'PathExpression',
      data: false,
      depth: 0,
      parts: [EMIT_HELPER],
      original: EMIT_HELPER,
      loc,
    };
    Object.assign(node, { path: emitPath, params: [value, rawFlag], hash: undefined });
  }

  #visitBlock(node: hbs.AST.BlockStatement, isNestedContext: boolean): void {
    const name = node.path.original;
    if (!BLOCK_HELPERS.includes(name)) {
      const hint = getOwn(HELPERS, name) ? `Write {{#if (${name} …)}}.` : formatSuggestion(name, BLOCK_HELPERS);
      throwUsageError(`"${name}" is not a block. ${hint}`);
    }
    if (node.params.length !== 1) throwUsageError(`"#${name}" takes one argument`);
    this.parsed.helperNames.add(name);
    for (const param of node.params) this.#visitExpression(param, isNestedContext);
    this.visitProgram(node.program, isNestedContext || name === 'each' || name === 'with');
    this.visitProgram(node.inverse, isNestedContext);
  }

  #visitExpression(node: Expression, isNestedContext: boolean): void {
    if (isCall(node)) this.#visitCall(node, isNestedContext);
    if (!isPath(node)) return;
    if (node.data && node.parts[0] !== 'root') return;
    const parts = node.parts.slice(Number(node.data));
    if (parts[0] === 'request' && parts[1] === 'headers' && parts[2]) parts[2] = parts[2].toLowerCase();
    const isRoot = node.data || (ROOT_NAMES.includes(parts[0] ?? '') && !/^(this|\.)[./]/.test(node.original));
    if (isRoot) Object.assign(node, { data: true, depth: 0, parts: ['root', ...parts] });
    if (isRoot || !isNestedContext) this.parsed.scopePaths.push(parts);
  }

  #visitCall({ path, params, hash }: HelperCall, isNestedContext: boolean): void {
    const name = isPath(path) ? path.original : '';
    const helper = getOwn(HELPERS, name);
    if (!helper) {
      const hint = BLOCK_HELPERS.includes(name)
        ? `Write {{#${name} …}}…{{/${name}}}.`
        : formatSuggestion(name, Object.keys(HELPERS));
      throwUsageError(`"${name}" is not a helper. ${hint}`);
    }
    if (params.length < helper.arity.min || params.length > helper.arity.max)
      throwUsageError(`"${name}" takes ${formatArity(helper.arity)} arguments, and has ${params.length}`);
    const pairs = hash?.pairs ?? [];
    const { options = [] } = helper;
    for (const { key } of pairs)
      if (options !== true && !options.includes(key))
        throwUsageError(`"${name}" has no option "${key}". ${formatSuggestion(key, options)}`);
    helper.validate?.(
      params.map(getLiteralValue),
      Object.fromEntries(pairs.map(({ key, value }) => [key, getLiteralValue(value)])),
    );
    this.parsed.helperNames.add(name);
    for (const node of [...params, ...pairs.map(({ value }) => value)]) this.#visitExpression(node, isNestedContext);
  }
}
