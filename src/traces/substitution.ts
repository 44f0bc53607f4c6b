import type { Body } from '../exchange/body.js';
import { Edits } from '../exchange/editing/edits.js';
import { createReplacementRewrite, replaceInRequest, type Replacements } from '../exchange/editing/replace.js';
import type { Rewrite } from '../exchange/editing/rewrite.js';
import type { Field } from '../exchange/field.js';
import type { Request } from '../exchange/request.js';
import { parseTimestamp } from '../exchange/text/timestamps.js';
import { TextFinder } from '../exchange/text/text-finder.js';
import {
  getVariableKey,
  isTextKey,
  listFieldScopes,
  MAX_SCOPED_LENGTH,
  parseActionPath,
  parseVariableKey,
} from './variables.js';

/** Maps variable keys to new values. `finders` contain the keys that are found by a text search. */
export interface Substitution extends Replacements {
  /** Whether some value that is identified by its field changes. */
  readonly hasScopedValues: boolean;
}

/** A shorter value would be found in a response by chance. */
export const MIN_TEXT_LENGTH = 4;
/** A path segment that is a serial id, with the collection before it. */
const COLLECTION_ITEM = /([A-Za-z][\w.-]*)\/(\d{1,8})(?=[/?#"]|$)/g;

export const isSearchableKey = (key: string): boolean => key.length >= MIN_TEXT_LENGTH && isTextKey(key);

export function createSubstitution(pairs: Iterable<readonly [key: string, value: string]>): Substitution {
  const values = new Map(pairs);
  return {
    finders: [new TextFinder([...values.keys()].filter(isSearchableKey))],
    replace: (key) => values.get(key),
    hasScopedValues: [...values].some(([key, value]) => isScopedChange(key, value)),
  };
}

export function isScopedChange(key: string, newValue: string): boolean {
  const { value, field } = parseVariableKey(key);
  return field !== undefined && value !== newValue;
}

/** Returns the pair that maps `newValue` back to the value in `key`. */
export function invertPair([key, newValue]: readonly [string, string]): [key: string, value: string] {
  const { value, field } = parseVariableKey(key);
  return [getVariableKey({ value: newValue, field }), value];
}

/** @param path the path of the request, whose collection a bare `id` in the response belongs to */
export function createSubstitutionRewrites(substitution: Substitution, path: string): Rewrite[] {
  const textRewrite = createReplacementRewrite(substitution);
  if (!substitution.hasScopedValues) return [textRewrite];
  const scopedRewrite: Rewrite = {
    header: (_, value) => replaceCollectionItems(value, substitution),
    body: (body) => replaceScopedInBody(body, substitution, path),
  };
  return [scopedRewrite, textRewrite];
}

/** Returns `request` itself if it contains none of the values. */
export function substituteInRequest(request: Request, substitution: Substitution): Request {
  const renamed = replaceInRequest(request, substitution);
  if (!substitution.hasScopedValues) return renamed;
  const { path } = renamed;
  const queryEdits = collectScopedEdits(renamed.query, substitution, path);
  const target = replaceCollectionItems(queryEdits.applyToTarget(renamed, []), substitution);
  const body = replaceScopedInBody(renamed.body, substitution, path);
  return target === renamed.target && body === renamed.body ? renamed : renamed.with({ target, body });
}

function replaceCollectionItems(text: string, { replace }: Substitution): string {
  return text.replace(COLLECTION_ITEM, (_, collection: string, value: string) => {
    const [field] = listFieldScopes(collection, '');
    return `${collection}/${replace(getVariableKey({ value, field })) ?? value}`;
  });
}

function replaceScopedInBody(body: Body, substitution: Substitution, path: string): Body {
  return body.text ? collectScopedEdits(body.document.root, substitution, path).applyToBody(body) : body;
}

function collectScopedEdits(root: Field, substitution: Substitution, path: string): Edits {
  const edits = new Edits();
  const action = parseActionPath(path);
  /** The response to `POST /orders/7/cancel` has the order's id. An id in a list belongs to one of its items. */
  const findResourceId = (value: string, field: string | undefined): string | undefined => {
    if (!action || field !== action.scope) return undefined;
    const live = substitution.replace(getVariableKey({ value, field: action.resourceScope }));
    return live === action.id ? live : undefined;
  };
  const visitField = (field: Field, name: string, isInList: boolean): void => {
    const { value, kind } = field;
    for (const child of field.children) visitField(child, child.name || name, isInList || !child.name);
    if (value === '') return;
    const scope =
      value.length <= MAX_SCOPED_LENGTH || parseTimestamp(value) ? listFieldScopes(name, path)[0] : undefined;
    const newValue =
      (scope === undefined ? undefined : substitution.replace(getVariableKey({ value, field: scope }))) ??
      (isInList ? undefined : findResourceId(value, scope)) ??
      replaceCollectionItems(value, substitution);
    if (newValue === value) return;
    const isUnquoted = (kind === 'number' || kind === 'literal') && /^(-?\d[\d.eE+-]*|true|false|null)$/.test(newValue);
    if (isUnquoted) edits.setSource(field, newValue);
    else edits.set(field, newValue);
  };
  visitField(root, '', false);
  return edits;
}
