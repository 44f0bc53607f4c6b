import type * as Parser from 'graphql/language/parser.js';
import type * as Printer from 'graphql/language/printer.js';
import { lazyRequire } from '../../exchange/caching/lazy.js';
import { memoize } from '../../exchange/caching/memoize.js';
import type { Field } from '../../exchange/field.js';
import { getMediaType } from '../../exchange/headers.js';
import type { Request } from '../../exchange/request.js';
import { ParseFailure } from '../../exchange/syntax/failure.js';
import { GRAPHQL_PREFIX_PATTERN } from '../../exchange/syntax/graphql.js';
import { parseJson } from '../../exchange/syntax/json.js';
import { type Mask, toCanonicalText } from '../canonical/canonical-form.js';
import { type Convention, getJsonCalls } from './convention.js';

const loadParser = lazyRequire<typeof Parser>('graphql/language/parser.js');
const loadPrinter = lazyRequire<typeof Printer>('graphql/language/printer.js');

interface ParsedDocument {
  /** The document as graphql-js prints it, without comments and with uniform whitespace. */
  readonly normalizedText: string;
  /** An anonymous operation has the name `''`. */
  readonly operationNames: readonly string[];
  readonly mutationNames: readonly string[];
}

/** Returns `null` if `source` is invalid or defines no operation. */
const parseDocument = memoize((source): ParsedDocument | null => {
  try {
    const document = loadParser().parse(source, { noLocation: true });
    const operations = document.definitions.filter((definition) => 'operation' in definition);
    if (operations.length === 0) return null;
    const mutations = operations.filter(({ operation }) => operation.startsWith('mutation'));
    return {
      normalizedText: loadPrinter().print(document),
      operationNames: operations.map(({ name }) => name?.value ?? ''),
      mutationNames: mutations.map(({ name }) => name?.value ?? ''),
    };
  } catch {
    return null;
  }
}, 4_000_000);

interface GraphqlCall {
  /** The parent of `query`, `variables`, `operationName` and `extensions`. */
  readonly envelope: Field;
  readonly query: Field | undefined;
}

const isDocument = (field?: Field): field is Field =>
  !!field && GRAPHQL_PREFIX_PATTERN.test(field.value) && !!parseDocument(field.value);

function findGraphqlCalls(request: Request): GraphqlCall[] {
  const { format, root } = request.body.document;
  if (format === 'text' && getMediaType(request.body.type) === 'application/graphql' && isDocument(root)) {
    return [{ envelope: request.query, query: root }];
  }
  const calls: GraphqlCall[] = [];
  addGraphqlCall(calls, request.query);
  for (const envelope of format === 'form' ? [root] : getJsonCalls(request)) addGraphqlCall(calls, envelope);
  return calls;
}

function addGraphqlCall(calls: GraphqlCall[], envelope: Field): void {
  const query = envelope.getChild('query');
  if (isDocument(query)) calls.push({ envelope, query });
  else if (isPersistedQuery(envelope)) calls.push({ envelope, query: undefined });
}

function isPersistedQuery(envelope: Field): boolean {
  const extensions = envelope.getChild('extensions');
  return !!extensions && (!!extensions.getChild('persistedQuery') || extensions.value.includes('"persistedQuery"'));
}

export const isGraphql = (request: Request): boolean => findGraphqlCalls(request).length > 0;

/** Returns `mutation` if any call in `request` runs one, and `undefined` if no call includes a GraphQL document. */
export function getGraphqlOperationType(request: Request): 'mutation' | 'query' | undefined {
  let operationType: 'query' | undefined;
  for (const { envelope, query } of findGraphqlCalls(request)) {
    const document = query && parseDocument(query.value);
    if (!document) continue;
    const { operationNames, mutationNames } = document;
    const requestedName = envelope.getChild('operationName')?.value ?? '';
    const operationName = operationNames.includes(requestedName) ? requestedName : (operationNames[0] ?? '');
    if (mutationNames.includes(operationName)) return 'mutation';
    operationType = 'query';
  }
  return operationType;
}

export const graphql: Convention = {
  getOperationName(request) {
    const calls = findGraphqlCalls(request);
    if (calls.length === 0) return undefined;
    const names = calls.map(({ envelope, query }) => {
      const nameField = envelope.getChild('operationName');
      if (nameField?.kind === 'string' && nameField.value) return nameField.value;
      return query && parseDocument(query.value)?.operationNames[0];
    });
    return names.filter(Boolean).join('+') || undefined;
  },

  normalize(request, mask) {
    for (const { envelope, query } of findGraphqlCalls(request)) {
      const document = query && parseDocument(mask.get(query) ?? query.value);
      if (document) mask.set(query, document.normalizedText);
      // `operationName` is already a level of the tree, and is redundant for a document with one operation.
      const nameField = envelope.getChild('operationName');
      const hasOneOperation = document?.operationNames.length === 1;
      if (nameField && hasOneOperation && ['null', '', ...document.operationNames].includes(nameField.value))
        mask.set(nameField, null);
      for (const field of [envelope.getChild('variables'), envelope.getChild('extensions')]) {
        if (field) normalizeJson(field, mask, query !== undefined, request.body.limits.parseDepth);
      }
    }
  },
};

/** Normalizes `variables` or `extensions`, which a query string carries as serialized JSON. */
function normalizeJson(field: Field, mask: Mask, hasDocument: boolean, maxDepth: number): void {
  const json = field.kind === 'string' ? parseJson(mask.get(field) ?? field.value, maxDepth) : field;
  if (json instanceof ParseFailure) return;
  // The hash of a persisted query depends on the whitespace of its document, so it is ignored if the document is sent.
  const hash = hasDocument && field.name === 'extensions' && json.getChild('persistedQuery')?.getChild('sha256Hash');
  if (hash) mask.set(hash, null);
  if (json !== field) mask.set(field, toCanonicalText(json, mask));
}
