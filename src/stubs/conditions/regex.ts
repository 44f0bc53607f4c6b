import type * as Re2 from 're2js';
import { getErrorMessage } from '../../exchange/errors.js';
import { lazyRequire } from '../../exchange/caching/lazy.js';
import { memoize } from '../../exchange/caching/memoize.js';
import { throwUsageError } from '../../input/validation-error.js';

const loadRe2 = lazyRequire<typeof Re2>('re2js');

export type Regex = Re2.RE2JS;

/** Compiles with RE2, which runs in linear time on any input but supports no lookaround or backreferences. */
export const compileRegex = memoize((source): Regex => {
  try {
    return loadRe2().RE2JS.compile(source);
  } catch (error) {
    const hint = /\(\?<?[=!]|\\[1-9]/.test(source)
      ? ' There is no look-around and no back-reference: use "not" or "allOf".'
      : '';
    return throwUsageError(
      `"${source}" is not a valid regex: ${getErrorMessage(error).replace(/^.*regexp: /, '')}.${hint}`,
    );
  }
});

export const escapeRegex = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** Compiles a pattern for the entire text, in which `*` matches any characters and `?` matches one. */
export function compileWildcards(pattern: string): Regex {
  return compileRegex(`(?s)^${escapeRegex(pattern).replaceAll('\\*', '.*').replaceAll('\\?', '.')}$`);
}
