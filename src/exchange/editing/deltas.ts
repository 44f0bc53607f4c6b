// A stream may deliver a text as deltas: one field of successive events, whose values the client concatenates.

import type { Body } from '../body.js';
import type { Field } from '../field.js';
import { appendToGroup } from '../group-by.js';
import { applySplices, Edits, type Splice } from './edits.js';

export interface DeltaEditor {
  /** Returns the sorted, disjoint splices for the concatenated deltas of one field. */
  findSplices(text: string): readonly Splice[];
  /** Edits one part without regard to the others. It must preserve the number and order of the text fields. */
  editBody(body: Body): Body;
}

interface Delta {
  readonly bodyIndex: number;
  /** The index in the result of `listTextFields`. */
  readonly fieldIndex: number;
  readonly text: string;
}

interface TextField {
  readonly field: Field;
  /** Equal for the deltas of one text. */
  readonly path: string;
}

/** A member such as `index` or `output_index` distinguishes texts whose deltas are interleaved at one path. */
const INDEX_NAME = /index$/i;
/** Successive ids or counters, such as `"1"` and `"2"`, may concatenate to a short number by chance. */
const SHORT_NUMBER = /^\d{0,7}$/;

/** Edits the parts of a stream, including values that span the deltas of several events. The events are preserved. */
export function editDeltas(bodies: readonly Body[], editor: DeltaEditor): Body[] {
  const editedBodies = bodies.map((body) => editor.editBody(body));
  const changesByBody = new Map<number, Delta[]>();
  for (const deltas of groupDeltas(bodies)) {
    for (const delta of editText(deltas, editor)) appendToGroup(changesByBody, delta.bodyIndex, delta);
  }
  return editedBodies.map((body, bodyIndex) => {
    const changes = changesByBody.get(bodyIndex);
    return changes ? setDeltas(body, changes) : body;
  });
}

function groupDeltas(bodies: readonly Body[]): Iterable<Delta[]> {
  const deltasByPath = new Map<string, Delta[]>();
  for (const [bodyIndex, body] of bodies.entries()) {
    for (const [fieldIndex, { field, path }] of listTextFields(body).entries())
      if (field.value) appendToGroup(deltasByPath, path, { bodyIndex, fieldIndex, text: field.value });
  }
  return deltasByPath.values();
}

/** Returns the JSON strings and the unparsed texts of `body`, in document order. */
function listTextFields(body: Body): TextField[] {
  const textFields: TextField[] = [];
  const visitField = (field: Field, path: string): void => {
    if (field.kind === 'string' || field.kind === 'text') textFields.push({ field, path });
    let parentPath = path;
    for (const { name, value } of field.children) if (INDEX_NAME.test(name)) parentPath += `\0${name}=${value}`;
    for (const [index, child] of field.children.entries())
      visitField(child, `${parentPath}\0${field.kind === 'array' ? index : child.name}`);
  };
  const documents = body.document.format === 'text' ? [body.document] : body.getDocuments('json');
  for (const { root } of documents) visitField(root, '');
  return textFields;
}

/** Returns `deltas` with their new texts, or none if no splice spans two of them, so that `editBody` suffices. */
function editText(deltas: readonly Delta[], editor: DeltaEditor): Delta[] {
  const text = deltas.length > 1 ? deltas.map((delta) => delta.text).join('') : '';
  const splices = SHORT_NUMBER.test(text) ? [] : editor.findSplices(text);
  if (splices.length === 0) return [];
  const newText = applySplices(text, splices);
  const newDeltas: Delta[] = [];
  let hasSpanningSplice = false;
  let spliceIndex = 0;
  let lengthChange = 0;
  let end = 0;
  let newStart = 0;
  for (const delta of deltas) {
    end += delta.text.length;
    let splice = splices[spliceIndex];
    for (; splice && splice.end <= end; splice = splices[++spliceIndex])
      lengthChange += splice.text.length - (splice.end - splice.start);
    let newEnd = end + lengthChange;
    if (splice && splice.start < end) {
      hasSpanningSplice = true;
      newEnd = splice.start + lengthChange + scaleOffset(splice, end - splice.start);
    }
    newDeltas.push({ ...delta, text: newText.slice(newStart, newEnd) });
    newStart = newEnd;
  }
  return hasSpanningSplice ? newDeltas : [];
}

/** Maps `offset` in the replaced range to the proportional offset in the new text, outside any surrogate pair. */
function scaleOffset({ start, end, text }: Splice, offset: number): number {
  const newOffset = Math.round((offset * text.length) / (end - start));
  return /[\udc00-\udfff]/.test(text.charAt(newOffset)) ? newOffset + 1 : newOffset;
}

function setDeltas(body: Body, deltas: readonly Delta[]): Body {
  const textFields = listTextFields(body);
  const edits = new Edits();
  for (const { fieldIndex, text } of deltas) {
    const field = textFields[fieldIndex]?.field;
    if (field) edits.set(field, text);
  }
  return edits.applyToBody(body);
}
