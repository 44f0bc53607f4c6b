import type { Field } from '../exchange/field.js';
import type { BufferedResponse } from '../exchange/response.js';
import { parseTimestamp } from '../exchange/text/timestamps.js';
import { isHumanReadable } from '../exchange/text/words.js';
import { getOrderedChildren } from '../matching/canonical/canonical-form.js';
import { ID_NAME } from '../matching/generated/response-ids.js';
import type { VariableSet } from './template.js';
import type { TemplatedRequest, TraceStep } from './trace.js';
import {
  type Bindings,
  getVariableKey,
  listFieldScopes,
  listScopedKeys,
  parseActionPath,
  type Variable,
} from './variables.js';

/** A value in a response that may be an id. */
export interface IssuedId extends Variable {
  /** The header or body field that contains it. It is equal in two responses of the same structure. */
  readonly location: string;
  /** Whether it is the id of the resource that the response describes, and not a reference to another. */
  readonly isPrimary: boolean;
}

const SERIAL_ID = /^\d{1,5}$/;
const SERIAL_ID_NAME = /(^|[_-])(id|no|number)$|[a-z](Id|ID|No|Number)$|^I[dD]$/;
/** The last token of a value, such as the id in a URL, an ARN or a quoted entity tag. */
const LAST_TOKEN = /(?:([\w.-]+)\/)?([\w.~-]+)"?$/;
const NON_ID_HEADER =
  /^(content-(?!location)|date|server|set-cookie|cache-control|via|keep-alive|x-powered-by)|request-?id/;
/** The part after the prefix is too long to occur by chance. */
const PREFIXED_ID = /^(.+[-_.])([\dA-Za-z]{16,})$/;
const ID_OFFSET = 10_000n;
const MAX_ID_COUNT = 256;
const MAX_SCANNED_PARTS = 4;
const MAX_VALUE_LENGTH = 512;
/** The part, an envelope such as `data`, and the field. */
const MAX_PRIMARY_DEPTH = 3;

const stepIds = new WeakMap<TraceStep, readonly IssuedId[]>();

/** Returns the values in `response` that a later request may send back. Placeholders and timestamps are not ids. */
export function listIssuedIds({ headers, parts }: BufferedResponse, requestPath: string): IssuedId[] {
  const ids: IssuedId[] = [];
  const visitField = (field: Field, name: string, location: string): void => {
    if (ids.length >= MAX_ID_COUNT) return;
    const variable = field.kind === 'bytes' ? undefined : parseId(name, field.value, requestPath);
    if (variable)
      ids.push({
        value: variable.value,
        field: variable.field,
        issued: true,
        location,
        isPrimary: isPrimaryId(name, location, requestPath),
      });
    // An array item takes the name of its array. A generated member name sorts differently, so locations use indexes.
    for (const [index, child] of getOrderedChildren(field).entries())
      visitField(child, child.name || name, `${location}/${index}`);
  };
  for (const header of headers.fields)
    if (!NON_ID_HEADER.test(header.name)) visitField(header, header.name, header.name);
  for (const [index, { body }] of parts.slice(0, MAX_SCANNED_PARTS).entries())
    visitField(body.peekDocument().root, '', String(index));
  return ids;
}

function isPrimaryId(name: string, location: string, requestPath: string): boolean {
  if (location.split('/').length > MAX_PRIMARY_DEPTH) return false;
  const namesCollection = listFieldScopes(name, requestPath)[0] === listFieldScopes('', requestPath)[0];
  return namesCollection || /^(uuid|location)$/i.test(name);
}

/** Like `listIssuedIds`, without the values that the request contains or that include a generated value. */
export function listNewIds({ entry, summary, templates }: TemplatedRequest, variables: VariableSet): IssuedId[] {
  const forms = templates.flatMap(([template]) => template?.form ?? []);
  const isInRequest = (id: IssuedId): boolean =>
    forms.some((form) =>
      form.texts.some((text, index) =>
        id.field === undefined
          ? text.includes(id.value)
          : text === id.value && listScopedKeys(form, index).includes(getVariableKey(id)),
      ),
    );
  const hasGeneratedValue = ({ value }: IssuedId): boolean =>
    variables.findInText(value).some(({ variable }) => !variable?.issued);
  return listIssuedIds(entry.response, summary.path).filter((id) => !hasGeneratedValue(id) && !isInRequest(id));
}

/** Returns the ids that the response of `step` gives to the client. */
export function getStepIds(step: TraceStep): readonly IssuedId[] {
  let ids = stepIds.get(step);
  if (!ids) {
    const { variableSet } = step.trace;
    const action = parseActionPath(step.summary.path);
    // Unless the trace sends it back as another resource's, an action's `id` is that of the resource in its path.
    const isEcho = (id: IssuedId): boolean =>
      id.value === action?.id && id.field === action.scope && !variableSet.get(getVariableKey(id));
    ids = listNewIds(step, variableSet).filter((id) => !isEcho(id));
    stepIds.set(step, ids);
  }
  return ids;
}

/**
 * Binds each id in the response of `step` to the one at the same location in `receivedIds`, unless it is in `bindings`.
 * A read may list the ids of other tests, so only those that the trace sends back are bound.
 */
export function pairIds(step: TraceStep, receivedIds: readonly IssuedId[], bindings: Bindings): Bindings {
  const receivedValues = new Map(receivedIds.map(({ location, value }) => [location, value]));
  const pairs: Record<string, string> = {};
  for (const id of getStepIds(step)) {
    const key = getVariableKey(id);
    const value = receivedValues.get(id.location);
    const isRelevant = step.isMutation || step.trace.variableSet.get(key) !== undefined;
    if (value !== undefined && isRelevant && !(key in bindings)) pairs[key] ??= value;
  }
  return addUnprefixedPairs(pairs);
}

/** A response may also contain an id without its prefix, such as the hash of the revision `2-HASH`. */
export function addUnprefixedPairs(pairs: Bindings): Bindings {
  const unprefixed = Object.entries(pairs).flatMap(([recorded, live]) => {
    const [, prefix = '', rest] = PREFIXED_ID.exec(recorded) ?? [];
    return rest && live.startsWith(prefix) ? [[rest, live.slice(prefix.length)] as const] : [];
  });
  return { ...pairs, ...Object.fromEntries(unprefixed) };
}

function parseId(name: string, text: string, requestPath: string): Variable | undefined {
  if (!/\d/.test(text) || text.length > MAX_VALUE_LENGTH || /\s|redacted/.test(text)) return undefined;
  if (SERIAL_ID.test(text))
    return SERIAL_ID_NAME.test(name) ? { value: text, field: listFieldScopes(name, requestPath)[0] } : undefined;
  const hasIdName = ID_NAME.test(name);
  const [, collection, token = text] = LAST_TOKEN.exec(text) ?? [];
  if (SERIAL_ID.test(token))
    return collection && hasIdName ? { value: token, field: listFieldScopes(collection, '')[0] } : undefined;
  // A long serial number, or one that is derived from the time, also parses as an epoch time.
  if (/^\d+$/.test(text) && SERIAL_ID_NAME.test(name)) return { value: text };
  if (!/\d/.test(token) || parseTimestamp(text) || parseTimestamp(token)) return undefined;
  const isRandom = token.length >= 6 && !isHumanReadable(token) && !/^[\d.-]{1,12}$/.test(token);
  return isRandom || (hasIdName && token.length >= 3) ? { value: token } : undefined;
}

/** Whether two responses have the same status and the same nesting of fields, whatever their values. */
export function hasSameStructure(first: BufferedResponse, second: BufferedResponse): boolean {
  if (first.status !== second.status) return false;
  // The parts of a stream depend on when the client disconnected.
  if (first.streamed && second.streamed) return true;
  return first.parts.every(({ body }, index) => {
    const otherBody = second.parts[index]?.body;
    return otherBody !== undefined && isSameTree(body.document.root, otherBody.document.root);
  });
}

function isSameTree(first: Field, second: Field): boolean {
  if (first.kind !== second.kind || first.children.length !== second.children.length) return false;
  return first.children.every((child, index) => {
    const otherChild = second.children[index];
    return otherChild !== undefined && isSameTree(child, otherChild);
  });
}

/** Returns an id in the format of `id` for which `isTaken` is false, by counting up from it. */
export function createUnusedId(id: string, isTaken: (candidate: string) => boolean): string {
  const digits = id.replace(/\D/g, '');
  // The service's own counter has probably issued the next few ids to other tests.
  for (let offset = ID_OFFSET; ; offset++) {
    const newDigits = String(BigInt(digits) + offset).padStart(digits.length, '0');
    let position = 0;
    const candidate =
      newDigits.length === digits.length
        ? id.replace(/\d/g, () => newDigits[position++] ?? '0')
        : id.replace(/\d+(?=\D*$)/, (lastDigits) => String(BigInt(lastDigits) + offset));
    if (!isTaken(candidate)) return candidate;
  }
}
