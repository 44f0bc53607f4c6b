import { type Field, NO_FIELDS } from '../../exchange/field.js';
import { Route } from '../../exchange/routing/route.js';
import { createPercentEncodedField } from '../../exchange/syntax/form.js';
import { throwUsageError } from '../../input/validation-error.js';
import { compileRegex, escapeRegex } from './regex.js';

/** Returns the path parameters if `path` matches, and otherwise `undefined`. */
export type PathMatcher = (path: string) => readonly Field[] | undefined;

const WILDCARD_REGEXES: Partial<Record<string, string>> = { '/**/': '/(?:.*/)?', '**': '.*', '*': '[^/]*' };

/** Compiles a path pattern, which may contain `:name`, `*` and `**`. */
export function compilePath(pattern: string): PathMatcher {
  if (!pattern.startsWith('/')) throwUsageError(`a path starts with "/". Write "/${pattern}"`);
  if (pattern.includes('?')) throwUsageError('a path has no query. Add a condition such as "query:limit: 10"');
  const bracedParameter = /\{(\w+)\}/.exec(pattern);
  if (bracedParameter) throwUsageError(`write ":${bracedParameter[1] ?? ''}" for "${bracedParameter[0]}"`);
  // `Route` supports neither a wildcard inside a segment nor `**` before the end, as in /**/*.png.
  const needsRegex = /[^/*]\*|\*[^/*]|\*\*\//.test(pattern);
  if (!needsRegex) {
    const route = new Route(pattern.replace(/\s/g, encodeURIComponent));
    const isLiteral = !pattern.includes(':');
    return (path) => (isLiteral && path === pattern ? NO_FIELDS : route.match('', path));
  }
  return compilePathRegex(
    pattern.replace(/\/\*\*\/|\*\*?|(?<=\/):(\w+)|[^]/g, (token, name?: string) =>
      name ? `(?P<${name}>[^/]+)` : (WILDCARD_REGEXES[token] ?? escapeRegex(token)),
    ),
  );
}

/** Compiles a path regex, whose named groups are the parameters. With no anchor, it must match the entire path. */
export function compilePathRegex(source: string): PathMatcher {
  // Validate first, so that a syntax error quotes `source` without the added anchors.
  compileRegex(source);
  const regex = compileRegex(/^\^|\$$/.test(source) ? source : `^(?:${source})$`);
  const names = Object.keys(regex.namedGroups());
  return (path) => {
    const match = regex.matcher(path);
    if (!match.find()) return undefined;
    return names.flatMap((name) => {
      const encodedValue = match.group(name);
      return encodedValue === null ? [] : createPercentEncodedField(name, encodedValue, 0, 0);
    });
  };
}
