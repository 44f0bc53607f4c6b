import type { Field } from '../../exchange/field.js';
import type { BufferedResponse } from '../../exchange/response.js';
import { parseTimestamp } from '../../exchange/text/timestamps.js';
import { isHumanReadable } from '../../exchange/text/words.js';
import { getOrderedChildren } from '../canonical/canonical-form.js';
import { findGeneratedPairs } from './compare.js';

/** A server-generated id. */
export interface ResponseId {
  readonly id: string;
  /** A path segment that limits the scope of an ambiguous id such as `"id":7` to exchanges whose path contains it. */
  readonly within?: string;
}

/** An id and its counterpart in another response to the same request. */
export interface IdPair extends ResponseId {
  readonly otherId: string;
}

export const isInScope = ({ within }: Pick<IdPair, 'within'>, path: string): boolean =>
  within === undefined || `${path}/`.includes(`/${within}/`);

/** The difference between two responses to one request. */
export interface ResponseDifference {
  readonly ids: IdPair[];
  /** Whether they differ in anything but ids, timestamps and measurements. */
  hasOtherDifferences: boolean;
}

export const ID_NAME =
  /(^|[_.-])(id|key|no|number|ref|rev|arn|uri|url|name)$|[a-z](Id|ID|Key|No|Number|Ref|Arn|Url|Name)$|uuid|etag|location|token|handle/i;
const MEASUREMENT_NAME = /size|length|bytes|time|duration|elapsed|took|seq/i;
const SEQUENTIAL_ID = /[A-Za-z][\w.-]*?[/_-]?\d+$/;
const ID_HEADERS = ['location', 'content-location', 'etag'];
const MAX_IDS = 16;
const MAX_SCANNED_PARTS = 4;

const isSerialId = ({ name, value }: Field): boolean =>
  /^\d{1,5}$/.test(value) && /(^|[_-])id$|[a-z](Id|ID)$/.test(name);
const getCollectionName = (path: string): string => path.split('/').findLast(Boolean) ?? '';

/**
 * Returns a serial id in each context that identifies it, such as `orders/7` and `"id":7`.
 * The bare number is ambiguous.
 */
function listIdFormats({ name, kind, value }: Field, path: string): ResponseId[] {
  const collection = getCollectionName(path);
  const within = name.length <= 3 ? collection : undefined;
  const literal = kind === 'string' ? `"${value}"` : value;
  const members = kind === 'element' ? [`<${name}>${value}<`] : [`"${name}":${literal}`, `"${name}": ${literal}`];
  const memberIds = members.map((id) => ({ id, within }));
  return collection ? [{ id: `${collection}/${value}` }, ...memberIds] : memberIds;
}

/** Returns the first ids in a response. One of them may be all that links a later request to its test. */
export function findResponseIds({ headers, parts }: BufferedResponse, path: string): ResponseId[] {
  const ids: ResponseId[] = [];
  const visitField = (field: Field): void => {
    if (ids.length >= MAX_IDS || !field.value) return;
    if (isSerialId(field)) ids.push(...listIdFormats(field, path));
    else if (ID_NAME.test(field.name)) {
      const id = /[\w.~-]+(?="?$)/.exec(field.value)?.[0] ?? '';
      if (id.length < 4 || !/\d/.test(id) || id.includes('redacted')) return;
      const isShortNumber = /^\d{1,5}$/.test(id);
      ids.push({ id: isShortNumber ? field.value.split('/').slice(-2).join('/') : id });
    }
  };
  for (const header of headers.fields) if (ID_HEADERS.includes(header.name)) visitField(header);
  for (const { body } of parts.slice(0, MAX_SCANNED_PARTS)) body.document.root.walk(visitField);
  return ids;
}

/** @param requiresIdName whether only fields whose names match `ID_NAME` can contain ids */
export function compareResponses(
  response: BufferedResponse,
  otherResponse: BufferedResponse,
  path: string,
  requiresIdName = false,
): ResponseDifference {
  const difference: ResponseDifference = {
    ids: [],
    hasOtherDifferences:
      response.status !== otherResponse.status || response.parts.length !== otherResponse.parts.length,
  };
  const compareValues = (field: Field, otherField: Field): void => {
    const { name, value } = field;
    const otherValue = otherField.value;
    if (value === otherValue) return;
    if (isSerialId(field) && /^\d+$/.test(otherValue)) {
      const otherFormats = listIdFormats(otherField, path);
      difference.ids.push(
        ...listIdFormats(field, path).map((format, i) => ({ ...format, otherId: otherFormats[i]?.id ?? '' })),
      );
      return;
    }
    const hasIdName = ID_NAME.test(name);
    const pairs =
      findGeneratedPairs(value, otherValue)?.map(({ recorded, live }) => ({ id: recorded, otherId: live })) ??
      (hasIdName ? findSequentialIdPairs(value, otherValue) : undefined);
    const canBeId = hasIdName || (!requiresIdName && !/^[\d.]{1,9}$/.test(value));
    if (pairs && canBeId) {
      difference.ids.push(...pairs);
      return;
    }
    const isTimestamp = !!parseTimestamp(value) && !!parseTimestamp(otherValue);
    const isVolatile = isTimestamp || MEASUREMENT_NAME.test(name) || value.includes('redacted-');
    if (!isVolatile) difference.hasOtherDifferences = true;
  };
  const compareFields = (field: Field, otherField: Field): void => {
    const hasSameStructure =
      field.kind === otherField.kind &&
      field.name === otherField.name &&
      field.children.length === otherField.children.length;
    if (!hasSameStructure) {
      difference.hasOtherDifferences = true;
      return;
    }
    compareValues(field, otherField);
    const otherChildren = getOrderedChildren(otherField);
    getOrderedChildren(field).forEach((child, i) => compareFields(child, otherChildren[i] ?? child));
  };
  for (const [i, { body }] of response.parts.entries()) {
    const otherBody = otherResponse.parts[i]?.body;
    if (otherBody && body.digest !== otherBody.digest) compareFields(body.document.root, otherBody.document.root);
  }
  // Headers contribute ids only, so the flag is read before they are compared.
  const { hasOtherDifferences } = difference;
  for (const name of ID_HEADERS) {
    const header = response.headers.fields.find((field) => field.name === name);
    const otherHeader = otherResponse.headers.fields.find((field) => field.name === name);
    if (header && otherHeader) compareValues(header, otherHeader);
  }
  return { ids: difference.ids, hasOtherDifferences };
}

/** Pairs sequential ids such as `item-7` or `/orders/7`, with enough context to distinguish them from other numbers. */
function findSequentialIdPairs(value: string, otherValue: string): IdPair[] | undefined {
  const id = SEQUENTIAL_ID.exec(value)?.[0];
  const otherId = SEQUENTIAL_ID.exec(otherValue)?.[0];
  if (!id || !otherId) return undefined;
  const hasSamePrefix = value.replace(/\d+$/, '') === otherValue.replace(/\d+$/, '');
  const isDistinctive = id.length >= 4 || !isHumanReadable(id);
  return hasSamePrefix && isDistinctive ? [{ id, otherId }] : undefined;
}
