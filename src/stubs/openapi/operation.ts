import { TEMPLATE_VARIABLES } from '../../exchange/routing/path-templates.js';
import type { Request } from '../../exchange/request.js';
import { toArray, toText, type JsonObject } from '../../exchange/json-values.js';
import type { Description } from './description.js';
import { METHODS, asObject } from './grammar.js';
import { getProxiedOrigin } from '../../exchange/routing/named-origin.js';

/** An operation and its routing data. Its `Contract` is parsed from `definition` on first use. */
export interface Operation {
  /** The `operationId`. */
  readonly id: string | undefined;
  readonly method: string;
  readonly template: string;
  /** The path prefixes that may precede `template`. The first is always `''`. */
  readonly basePaths: readonly string[];
  /** Patterns for the hosts of its servers. An empty list matches any host. */
  readonly hostPatterns: readonly RegExp[];
  readonly definition: JsonObject;
  /** The parameter definitions of the path item, followed by those of the operation. */
  readonly parameters: readonly unknown[];
}

type Servers = Pick<Operation, 'basePaths' | 'hostPatterns'>;

const MAX_EXPANDED_URLS = 64;

export const formatOperation = ({ id, method, template }: Operation): string =>
  `${method} ${template}${id ? ` (${id})` : ''}`;

/** Returns the target host of a forward proxy request, or `''` for any other request. */
export const getProxiedHost = ({ origin }: Request): string => getProxiedOrigin(origin).replace(/^\w+:\/\/|:\d+$/g, '');

export function parseOperations(description: Description): Operation[] {
  const { root, version } = description;
  const swaggerServer = {
    url: `${root.host ? `//${toText(root.host)}` : ''}/${toText(root.basePath).replace(/^\//, '')}`,
  };
  const rootServers = parseServers(version === '2.0' ? [swaggerServer] : root.servers);
  return Object.entries(description.dereference(root.paths)).flatMap(([path, pathDefinition]) => {
    if (!path.startsWith('/')) return [];
    const pathItem = { ...description.dereference(pathDefinition), ...asObject(pathDefinition) };
    return METHODS.filter((method) => pathItem[method]).map((method) => {
      const definition = description.dereference(pathItem[method]);
      const servers = [definition.servers, pathItem.servers].find((list) => toArray(list ?? []).length > 0);
      return {
        id: toText(definition.operationId) || undefined,
        method: method.toUpperCase(),
        // Some descriptions append a query or a fragment to define two operations on one path.
        template: path.replace(/[?#].*/s, ''),
        ...(servers ? parseServers(servers) : rootServers),
        definition,
        parameters: [pathItem.parameters, definition.parameters].flatMap((list) => toArray(list ?? [])),
      };
    });
  });
}

function parseServers(servers: unknown): Servers {
  const basePaths = new Set(['']);
  const hostPatterns: RegExp[] = [];
  let allowsAnyHost = false;
  for (const { url, variables } of toArray(servers ?? []).map(asObject)) {
    for (const expandedUrl of expandServerUrl(toText(url), asObject(variables))) {
      const segments = expandedUrl
        .replace(/^([^/]*:)?\/\/[^/]*/, '')
        .split('/')
        .filter((segment) => segment && !/^\.\.?$/.test(segment));
      // The upstream URL may already contain a prefix of the base path, so every suffix is a valid base path.
      segments.forEach((_, i) => basePaths.add(`/${segments.slice(i).join('/')}`));
    }
    const host = /^(?:[^/]*:)?\/\/([^/:]+)/.exec(toText(url))?.[1];
    const patternParts = host?.split(TEMPLATE_VARIABLES).map((text, i) => (i % 2 ? '.+' : text.replace(/\W/g, '\\$&')));
    if (patternParts) hostPatterns.push(new RegExp(`^${patternParts.join('')}$`, 'i'));
    else allowsAnyHost = true;
  }
  return { basePaths: [...basePaths], hostPatterns: allowsAnyHost ? [] : hostPatterns };
}

/** Expands `url` with every combination of its variables' `default` and `enum` values, up to `MAX_EXPANDED_URLS`. */
function expandServerUrl(url: string, variables: JsonObject): string[] {
  let urls = [url];
  for (const [name, variable] of Object.entries(variables)) {
    const { default: defaultValue, enum: enumValues } = asObject(variable);
    const values = new Set([defaultValue, ...toArray(enumValues)].map(toText));
    urls = urls.flatMap((template) => [...values].map((value) => template.replaceAll(`{${name}}`, () => value)));
    urls = [...new Set(urls)].slice(0, MAX_EXPANDED_URLS);
  }
  return urls;
}
