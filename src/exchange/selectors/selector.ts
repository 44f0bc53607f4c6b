import { UsageError } from '../errors.js';
import { Field, NO_FIELDS } from '../field.js';
import { type Message, Request } from '../request.js';
import { compileJsonPath } from './jsonpath.js';
import type { Namespaces } from './namespaces.js';
import { compileXPath } from './xpath.js';

/** Selects fields of a request or response. `key`, `ignore`, `redact` and `keep` all use this selector syntax. */
export interface Selector {
  readonly text: string;
  /** @param captures the path fields that the request's route captured */
  select(message: Message, captures?: readonly Field[]): readonly Field[];
}

type Select = (message: Message, captures: readonly Field[]) => readonly Field[];

const filterByName = (fields: readonly Field[], name: string): Field[] => fields.filter((field) => field.name === name);
const selectFromRequest =
  (select: (request: Request) => readonly Field[]): Select =>
  (message) =>
    message instanceof Request ? select(message) : NO_FIELDS;

const KEYWORD_SELECTORS = new Map<string, Select>([
  ['method', selectFromRequest(({ method }) => [new Field('string', 'method', method)])],
  ['path', selectFromRequest(({ path }) => [new Field('string', 'path', path)])],
  ['body', ({ body }) => (body.size > 0 ? [body.document.root] : NO_FIELDS)],
]);

const PREFIXED_SELECTORS = new Map<string, (name: string) => Select>([
  [
    'header',
    (name) =>
      ({ headers }) =>
        filterByName(headers.fields, name.toLowerCase()),
  ],
  ['query', (name) => selectFromRequest(({ query }) => filterByName(query.children, name))],
  [
    'cookie',
    (name) =>
      ({ headers }) =>
        headers.fields.flatMap((header) => filterByName(header.children, name)),
  ],
  [
    'form',
    (name) =>
      ({ body: { document } }) =>
        document.format === 'form' || document.format === 'multipart'
          ? filterByName(document.root.children, name)
          : NO_FIELDS,
  ],
  ['path', (name) => (_, captures) => filterByName(captures, name)],
]);

/** Throws a `UsageError` if `text` is malformed, so that no selector fails while a request is being handled. */
export function compileSelector(text: string, namespaces: Namespaces = {}): Selector {
  const select = compileSelect(text, namespaces);
  return { text, select: (message, captures = NO_FIELDS) => select(message, captures) };
}

function compileSelect(text: string, namespaces: Namespaces): Select {
  if (text.startsWith('$')) {
    const select = compileJsonPath(text);
    return ({ body }) => body.getDocuments('json').flatMap(({ root }) => select(root));
  }
  if (text.startsWith('/') || text.startsWith('xpath:')) {
    const select = compileXPath(text.replace(/^xpath:/, ''), namespaces);
    return ({ body }) => body.getDocuments('xml').flatMap(select);
  }
  const [, kind = '', name = ''] = /^(\w+):(\S.*)$/s.exec(text) ?? [];
  const select = KEYWORD_SELECTORS.get(text) ?? PREFIXED_SELECTORS.get(kind)?.(name);
  if (select) return select;
  throw new UsageError(
    `"${text}" is not a selector: write $.json.path, //xml/path, xpath:EXPRESSION, ` +
      'header:NAME, query:NAME, cookie:NAME, form:NAME, path:NAME, method, path or body',
  );
}
