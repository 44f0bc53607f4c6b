import { memoize } from '../../exchange/caching/memoize.js';
import type { Field } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import { splitWords } from '../../exchange/text/words.js';

/** Where a name occurs. A `parameter` belongs to a URL or to a signed form. */
export type NameLocation = 'field' | 'parameter' | 'header';

/** `login` is the response to a request that contained credentials. */
export type MessageSide = 'request' | 'response' | 'login';

/** A field and its context: the input of the table's predicates. */
export interface FieldContext {
  readonly field: Field;
  /** The ancestors of `field`, ending with its parent. It is empty for an embedded value. */
  readonly parents: readonly Field[];
  readonly location: NameLocation;
  /** The request of the exchange. It is `undefined` for an embedded value. */
  readonly request?: Request;
  readonly side: MessageSide;
}

export type FieldPredicate = (context: FieldContext) => boolean;

/**
 * Prefixes each word with `_`, so that `clientSecret`,
 * `CLIENT-SECRET` and `user[client_secret]` end in `_client_secret`.
 */
export const normalizeName = memoize((name) => `_${splitWords(name).join('_')}`);

const toAlternation = (names: string): string => `(${names.trim().split(/\s+/).join('|').replaceAll('_', '_?')})`;

// Patterns over a normalized name, from whitespace-separated alternatives. Given `password`, `matchName` matches only
// `password`, `matchSuffix` also matches `new_password`, and `matchWord` also matches `password_hint`.
export const matchName = (names: string): RegExp => new RegExp(`^_${toAlternation(names)}$`);
export const matchSuffix = (names: string): RegExp => new RegExp(`_${toAlternation(names)}$`);
export const matchWord = (names: string): RegExp => new RegExp(`_${toAlternation(names)}(_|$)`);

const matchesName = (field: Field | undefined, name: RegExp): boolean =>
  !!field && name.test(normalizeName(field.name));

/** Bounds the cost of `hasSibling` in a long list. Objects rarely have more members than this. */
const MAX_SIBLINGS = 40;

export const hasName =
  (name: RegExp): FieldPredicate =>
  ({ field }) =>
    matchesName(field, name);

export const hasValue =
  (value: RegExp): FieldPredicate =>
  ({ field }) =>
    value.test(field.value);

export const hasAncestor =
  (name: RegExp): FieldPredicate =>
  ({ parents }) =>
    parents.some((parent) => matchesName(parent, name));

export const hasSibling =
  (name: RegExp, predicate: (sibling: Field) => boolean = () => true): FieldPredicate =>
  ({ field, parents }) =>
    !!parents
      .at(-1)
      ?.children.slice(0, MAX_SIBLINGS)
      .some((sibling) => sibling !== field && matchesName(sibling, name) && predicate(sibling));

export const hasPath =
  (path: RegExp): FieldPredicate =>
  ({ request }) =>
    !!request && path.test(request.path);

export const isInList: FieldPredicate = ({ parents }) => parents.some(({ kind }) => kind === 'array');
export const isInResponse: FieldPredicate = ({ side }) => side !== 'request';
export const isInLoginResponse: FieldPredicate = ({ side }) => side === 'login';

export const allOf =
  (...predicates: FieldPredicate[]): FieldPredicate =>
  (context) =>
    predicates.every((predicate) => predicate(context));

export const anyOf =
  (...predicates: FieldPredicate[]): FieldPredicate =>
  (context) =>
    predicates.some((predicate) => predicate(context));

export const not =
  (predicate: FieldPredicate): FieldPredicate =>
  (context) =>
    !predicate(context);
