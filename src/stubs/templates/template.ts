import type Handlebars from 'handlebars';
import { lazyRequire } from '../../exchange/caching/lazy.js';
import { memoize } from '../../exchange/caching/memoize.js';
import { mapValues, NumberLiteral, toNumber, toText, type JsonObject } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import type { CompileContext } from '../language/compile-context.js';
import { HELPERS } from './handlebars-helpers.js';
import { type TemplateOutput, JsonText, type EscaperFactory, joinOutput } from './escapers.js';
import { type Renderer, REQUEST_KEYS, type Scope, trackRepeats, HELPER_CONTEXT, type HelperContext } from './scope.js';
import { EMIT_HELPER, type ParsedTemplate, parseTemplate, ROOT_NAMES } from './syntax.js';

// Handlebars outputs a marker instead of each value. The values are inserted afterwards, each escaped for the syntax
// at its marker. Request data is therefore escaped exactly once, and is never evaluated as a template.

const VALUE_MARKER = '\0';
const MAX_CACHED_TEMPLATE_CHARACTERS = 4_000_000;
const loadHandlebars = lazyRequire<typeof Handlebars>('handlebars/dist/cjs/handlebars.js');

interface HelperOptions {
  readonly hash: JsonObject;
  readonly data: { readonly root: Scope };
  readonly fn: (context: unknown, options: { data: object }) => string;
}

const getHelperContext = ({ data }: HelperOptions): HelperContext => data.root[HELPER_CONTEXT];
const unwrapJsonText = (value: unknown): unknown => (value instanceof JsonText ? value.text : value);

/** Unwraps a `NumberLiteral` for the built-in helper `name`, which treats any object as truthy, even `0.0`. */
const wrapConditionalHelper = (name: string) =>
  function (this: unknown, value: unknown, options: HelperOptions): unknown {
    const helper = loadHandlebars().helpers[name] as (value: unknown, options: HelperOptions) => unknown;
    return helper.call(this, value instanceof NumberLiteral ? Number(value) : value, options);
  };

const HANDLEBARS_HELPERS: Record<string, unknown> = {
  if: wrapConditionalHelper('if'),
  unless: wrapConditionalHelper('unless'),
  ...mapValues(HELPERS, (helper) => (...args: unknown[]) => {
    const options = args.pop() as HelperOptions;
    return helper.run(args.map(unwrapJsonText), options.hash, getHelperContext(options));
  }),
  [EMIT_HELPER](value: unknown, isRaw: boolean, options: HelperOptions) {
    if (isRaw) return toText(value).replaceAll(VALUE_MARKER, '');
    getHelperContext(options).emittedValues.push(value);
    return VALUE_MARKER;
  },
  repeat(this: unknown, countArgument: unknown, options: HelperOptions) {
    const count = trackRepeats(getHelperContext(options), Number(toNumber(countArgument ?? 0)));
    return Array.from({ length: count }, (_, index) =>
      options.fn(this, { data: { ...options.data, index, first: index === 0, last: index === count - 1 } }),
    ).join('');
  },
};

let handlebarsInstance: typeof Handlebars | undefined;

const compileSource = memoize((source): ParsedTemplate & { render: Renderer<TemplateOutput> } => {
  // Handlebars wraps every registered helper on each render, so each template is passed only the helpers that it uses.
  handlebarsInstance ??= Object.assign(loadHandlebars().create(), { helpers: {} });
  const handlebars = handlebarsInstance;
  const parsed = parseTemplate(handlebars, source);
  const names = [...parsed.helperNames];
  const template = handlebars.compile(parsed.program, {
    noEscape: true,
    knownHelpersOnly: true,
    knownHelpers: Object.fromEntries(names.map((name) => [name, true])),
  });
  const options = {
    helpers: Object.fromEntries(
      names.map((name) => [name, HANDLEBARS_HELPERS[name] ?? loadHandlebars().helpers[name]]),
    ),
    allowProtoMethodsByDefault: false,
    allowProtoPropertiesByDefault: false,
  } as Handlebars.RuntimeOptions;
  return {
    ...parsed,
    render(scope) {
      const values: unknown[] = [];
      scope[HELPER_CONTEXT].emittedValues = values;
      return { literals: template(scope, options).split(VALUE_MARKER), values };
    },
  };
}, MAX_CACHED_TEMPLATE_CHARACTERS);

export const isTemplate = (text: string): boolean => text.includes('{{');

/** Compiles `source`, and checks that it reads only values that are available in `context`. */
export function compileTemplate(source: string, context: CompileContext): Renderer<TemplateOutput> {
  if (!isTemplate(source)) {
    const staticOutput = { literals: [source], values: [] };
    return () => staticOutput;
  }
  const { scopePaths, helperNames, hasRawRow, render } = compileSource(source);
  if (hasRawRow && context.row?.hasTemplates)
    throwUsageError("rows with templates may hold the request's text, so write them with two braces");
  if (helperNames.has('env') && !context.environment) throwUsageError("a runtime stub can't read the environment");
  for (const path of scopePaths) validateScopePath(path, context);
  return render;
}

/** Compiles a template that renders to a string, with its values escaped by `createEscaper`. */
export function compileText(source: string, createEscaper: EscaperFactory, context: CompileContext): Renderer<string> {
  const render = compileTemplate(source, context);
  return (scope) => joinOutput(render(scope), createEscaper);
}

/** Returns the value of a template that consists of exactly one expression. */
export function getSingleValue({ literals, values }: TemplateOutput): { value: unknown } | undefined {
  return values.length === 1 && literals[0] === '' && literals[1] === ''
    ? { value: unwrapJsonText(values[0]) }
    : undefined;
}

function suggestRootName(name: string, rootNames: string[]): string {
  if (REQUEST_KEYS.includes(name)) return `Did you mean "request.${name}"?`;
  if (/^faker?$/.test(name)) return "Write {{fake 'person.fullName'}}.";
  return formatSuggestion(name, rootNames);
}

/** Validates the first two segments of a path, as far as their names are known at compile time. */
function validateScopePath([root, name]: readonly string[], context: CompileContext): void {
  if (root === undefined) return;
  const rootNames = [...ROOT_NAMES, 'index', 'item', 'self'];
  if (!rootNames.includes(root))
    throwUsageError(`a template can't read "${root}". ${suggestRootName(root, rootNames)}`);
  if (root === 'row' && !context.row) throwUsageError('there is no "row" without a "dataset"');
  const knownNames = {
    request: REQUEST_KEYS,
    scenario: ['name', 'state', 'data', 'previous'],
    vars: Object.keys(context.vars),
    row: context.row?.columns,
    let: context.letNames ?? [],
  }[root];
  if (name === undefined || !knownNames) return;
  const isDefined = knownNames.includes(name) || (root === 'row' && !!context.row?.findColumn(name));
  if (isDefined) return;
  const hint =
    root === 'vars' && !context.environment
      ? " A runtime stub can't read variables that are secret or from the environment."
      : '';
  throwUsageError(`"${root}" has no "${name}". ${formatSuggestion(name, knownNames)}${hint}`);
}
