import type { Body } from '../../exchange/body.js';
import { memoize } from '../../exchange/caching/memoize.js';
import type { Field } from '../../exchange/field.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import {
  compareFieldNames,
  getMaskedValue,
  getOrderedChildren,
  getTypeTag,
  type ReadonlyMask,
} from '../canonical/canonical-form.js';
import type { KeyedRequest } from '../matcher.js';
import { getRoutePath } from '../tree/edges.js';

/** The significant content of a request, split into structure and strings. `shape` is independent of `texts`. */
export interface RequestForm {
  readonly shape: string;
  readonly texts: readonly string[];
  /** The indexes in `texts` of the names of object members. */
  readonly nameIndexes: ReadonlySet<number>;
  /** For each text, the name of its field or header, or the preceding path segment. */
  readonly labels: readonly string[];
  readonly usesSourceOrder: boolean;
  readonly path: string;
  /** The index in `texts` after the last path segment. */
  readonly pathEndIndex: number;
  /** The body, if it has no fields. It is then the last text. */
  readonly opaqueBody: Body | undefined;
}

/** A larger binary body is represented by its digest. */
const MAX_BINARY_BYTES = 64 * 1024;

/** Builds a `RequestForm`. `usesSourceOrder` leaves members unsorted, since a generated name has no stable position. */
class FormBuilder implements RequestForm {
  shape = '';
  readonly texts: string[] = [];
  readonly nameIndexes = new Set<number>();
  readonly labels: string[] = [];
  pathEndIndex = 0;
  opaqueBody: Body | undefined;

  constructor(
    readonly path: string,
    private readonly mask: ReadonlyMask,
    readonly usesSourceOrder = false,
  ) {}

  addText(marker: string, text: string, label = ''): void {
    this.shape += marker;
    this.texts.push(text);
    this.labels.push(label);
  }

  addBody(body: Body): void {
    const { format, root } = body.document;
    if ((format === 'binary' || format === 'text') && !this.mask.has(root)) this.opaqueBody = body;
    if (format === 'binary' && body.size <= MAX_BINARY_BYTES && !this.mask.has(root))
      this.addText('b', body.bytes.toString('latin1'));
    else if (format !== 'empty') this.addField(root);
  }

  /** @param label an array item takes the name of its array */
  addField(field: Field, label = field.name): void {
    const { mask } = this;
    if (mask.get(field) === null) return;
    const tag = getTypeTag(field, mask);
    // A number keeps its source text, since the canonical form could make a timestamp unrecognizable.
    if (field.isScalar) this.addText(tag, tag === 'n' ? field.value : getMaskedValue(field, mask), label);
    else this.shape += tag;
    if (field.qualifier) this.addText('q', field.qualifier);
    if (field.children.length === 0) return;
    for (const child of this.usesSourceOrder ? field.children : getOrderedChildren(field)) {
      if (mask.get(child) === null) continue;
      if (field.kind === 'object') this.nameIndexes.add(this.texts.length);
      if (field.kind !== 'array') this.addText('', child.name);
      this.addField(child, child.name || label);
    }
    this.shape += ';';
  }
}

function getKindMarker({ request }: KeyedRequest, isClientMessage: boolean): string {
  if (isClientMessage) return '>';
  return request.clientMessages ? '~' : '';
}

/** @param isClientMessage whether `keyedRequest` is a message of a conversation, as built by `toMessageRequest` */
export function toRequestForm(
  keyedRequest: KeyedRequest,
  isClientMessage: boolean,
  usesSourceOrder = false,
): RequestForm {
  const { request, rule, captures, mask, headers, keyFields, operation } = keyedRequest.normalized ?? keyedRequest;
  const form = new FormBuilder(request.path, mask, usesSourceOrder);
  form.addText(`${getKindMarker(keyedRequest, isClientMessage)}${request.method} `, keyedRequest.origin);
  for (const segment of getRoutePath(request, rule, captures, mask).split('/'))
    form.addText('/', decodePercent(segment), form.texts.at(-1));
  form.pathEndIndex = form.texts.length;
  form.addText(' ', operation);
  for (const header of headers.toSorted(compareFieldNames))
    form.addText(`${header.name}:`, getMaskedValue(header, mask), header.name);
  if (!keyFields) {
    form.addField(request.query);
    form.addBody(request.body);
  }
  for (const fields of keyFields ?? []) {
    form.shape += '|';
    for (const field of fields) form.addField(field);
  }
  return form;
}

/** A longer text is unlikely to occur in many requests. */
const MAX_INTERNED_LENGTH = 32;

const intern = memoize((text) => text, 1_000_000);
const internShort = (text: string): string => (text.length > MAX_INTERNED_LENGTH ? text : intern(text));
const parseIndexSet = memoize((list): ReadonlySet<number> => new Set(list ? list.split(',').map(Number) : []));

/** Returns an equal form for long-term storage. It shares its strings with similar forms, and retains no `Field`. */
export function compactForm(form: RequestForm): RequestForm {
  return {
    shape: intern(form.shape),
    texts: form.texts.map(internShort),
    nameIndexes: parseIndexSet([...form.nameIndexes].join()),
    labels: form.labels.map(internShort),
    usesSourceOrder: form.usesSourceOrder,
    path: form.path,
    pathEndIndex: form.pathEndIndex,
    opaqueBody: form.opaqueBody,
  };
}
