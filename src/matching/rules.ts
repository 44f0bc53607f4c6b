import type { Hooks } from '../exchange/hooks/types.js';
import { type Field, NO_FIELDS } from '../exchange/field.js';
import { Request } from '../exchange/request.js';
import { PathTemplates, TEMPLATE_VARIABLES } from '../exchange/routing/path-templates.js';
import { type OperationRoute, Route } from '../exchange/routing/route.js';
import type { Namespaces } from '../exchange/selectors/namespaces.js';
import { compileSelector, type Selector } from '../exchange/selectors/selector.js';

/** The keys that apply both overall and to one operation. */
interface SharedOptions {
  readonly match?: readonly string[];
  readonly ignore?: readonly string[];
  readonly redact?: readonly string[];
  readonly keep?: readonly string[];
  readonly generated?: readonly string[];
  readonly strict?: boolean;
}

/** The configuration keys that determine a request's path through the tree. */
export interface MatchOptions extends SharedOptions {
  readonly namespaces?: Namespaces;
  readonly operationName?: string;
  /** Hosts whose port is ignored. */
  readonly anyPort?: readonly string[];
  readonly operations?: Readonly<
    Record<string, SharedOptions & { readonly key?: readonly string[]; readonly writes?: boolean }>
  >;
  /** The routes of the operation patterns that name OpenAPI operations. */
  readonly operationRoutes?: readonly OperationRoute[];
  readonly normalizeRequest?: Hooks['normalizeRequest'];
}

/** The compiled matching rules of one operation. Each list includes the global selectors. */
export interface Rule {
  /** The operation's key under `operations`, or `undefined` for the default rule. */
  readonly pattern: string | undefined;
  readonly key: readonly Selector[] | undefined;
  /** Excludes the global `match` selectors if the operation has a `key`. */
  readonly match: readonly Selector[];
  readonly ignore: readonly Selector[];
  readonly redact: readonly Selector[];
  readonly keep: readonly Selector[];
  readonly generated: readonly Selector[];
  /** Overrides whether the operation is a write, which is otherwise inferred from its method and name. */
  readonly writes: boolean | undefined;
  /** Whether a trace enforces the order and count of the operation's requests. */
  readonly isStrict: boolean;
}

export interface RouteMatch {
  readonly route: Route;
  readonly captures: readonly Field[];
}

/**
 * Returns a selector that uses the captures of `route` in place of those of the request's own route.
 * It sets their qualifier to `path`, by which `findSecrets` recognizes them.
 */
const bindSelectorToRoute = (route: Route, selector: Selector): Selector => ({
  text: selector.text,
  select(message) {
    const captures = (message instanceof Request && route.match(message.method, message.path)) || NO_FIELDS;
    for (const capture of captures) capture.qualifier = 'path';
    return selector.select(message, captures);
  },
});

/** The configuration's selectors and routes, compiled once. */
export class Rules {
  readonly operationName: Selector | undefined;
  readonly #defaultRule: Rule;
  readonly #rulesByPattern = new Map<string, Rule>();
  readonly #routes: Route[] = [];
  readonly #openApiRoutes: PathTemplates<{ readonly method: string; readonly route: Route | undefined }> | undefined;
  /** The routes that have their own `redact` selectors. */
  readonly #redactRoutes: { readonly route: Route; readonly redact: readonly Selector[] }[] = [];
  readonly #combinedRules = new Map<string, Rule>();

  constructor(readonly options: MatchOptions) {
    const compileSelectors = (texts: readonly string[] = []): Selector[] =>
      texts.map((text) => compileSelector(text, options.namespaces));
    const globalSelectors = {
      match: compileSelectors(options.match),
      ignore: compileSelectors(options.ignore),
      redact: compileSelectors(options.redact),
      keep: compileSelectors(options.keep),
      generated: compileSelectors(options.generated),
    };
    const isStrict = options.strict ?? true;
    this.#defaultRule = { pattern: undefined, key: undefined, writes: undefined, isStrict, ...globalSelectors };
    this.operationName = options.operationName ? compileSelector(options.operationName, options.namespaces) : undefined;
    for (const [pattern, operation] of Object.entries(options.operations ?? {})) {
      const route = Route.isRoute(pattern) ? new Route(pattern) : undefined;
      if (route) this.#routes.push(route);
      if (route && operation.redact?.length)
        this.#redactRoutes.push({ route, redact: compileSelectors(operation.redact) });
      this.#rulesByPattern.set(pattern, {
        pattern,
        key: operation.key && compileSelectors(operation.key),
        match: [...(operation.key ? [] : globalSelectors.match), ...compileSelectors(operation.match)],
        ignore: [...globalSelectors.ignore, ...compileSelectors(operation.ignore)],
        redact: [...globalSelectors.redact, ...compileSelectors(operation.redact)],
        keep: [...globalSelectors.keep, ...compileSelectors(operation.keep)],
        generated: [...globalSelectors.generated, ...compileSelectors(operation.generated)],
        writes: operation.writes,
        isStrict: operation.strict ?? isStrict,
      });
    }
    this.#routes.sort((a, b) => Number(a.rank > b.rank) - Number(a.rank < b.rank));
    for (const { method, template, id } of options.operationRoutes ?? []) {
      const text = `${method} ${template.replace(TEMPLATE_VARIABLES, ':$1').replace(/[\s*]/g, '_')}`;
      const route = id === undefined ? undefined : new Route(text, id);
      this.#openApiRoutes ??= new PathTemplates();
      this.#openApiRoutes.add(template, { method, route });
    }
  }

  get hasGeneratedSelectors(): boolean {
    return [this.#defaultRule, ...this.#rulesByPattern.values()].some(({ generated }) => generated.length > 0);
  }

  matchRoute({ method, path }: Request): RouteMatch | undefined {
    const openApiMatch = this.#openApiRoutes
      ?.find(path, (entry) => entry.method === method)
      .find(({ value }) => value.route);
    if (openApiMatch?.value.route) return { route: openApiMatch.value.route, captures: openApiMatch.captures };
    for (const route of this.#routes) {
      const captures = route.match(method, path);
      if (captures) return { route, captures };
    }
    return undefined;
  }

  /**
   * Returns the rule for `operation`, or else for `route`, the most specific matching route.
   * The `redact` selectors of every other matching route are added to it.
   */
  getRule(operation: string, route: Route | undefined, { method, path }: Request): Rule {
    const baseRule = this.#getBaseRule(operation, route);
    if (this.#redactRoutes.length === 0) return baseRule;
    const otherRoutes = this.#redactRoutes.filter(
      (entry) => entry.route.text !== baseRule.pattern && entry.route.match(method, path),
    );
    if (otherRoutes.length === 0) return baseRule;
    const cacheKey = [baseRule.pattern, route?.text, ...otherRoutes.map((entry) => entry.route.text)].join('\n');
    const cachedRule = this.#combinedRules.get(cacheKey);
    if (cachedRule) return cachedRule;
    const otherSelectors = otherRoutes.flatMap((entry) =>
      entry.route === route ? entry.redact : entry.redact.map((selector) => bindSelectorToRoute(entry.route, selector)),
    );
    const rule = { ...baseRule, redact: [...baseRule.redact, ...otherSelectors] };
    this.#combinedRules.set(cacheKey, rule);
    return rule;
  }

  #getBaseRule(operation: string, route: Route | undefined): Rule {
    return (
      (operation ? this.#rulesByPattern.get(operation) : undefined) ??
      (route && this.#rulesByPattern.get(route.operationPattern)) ??
      this.#defaultRule
    );
  }
}
