/** fast-check arbitraries of serialized documents, valid and mutated. */
import fc from 'fast-check';
import * as arbitraries from '../support/arbitraries.js';

const mutations = fc.array(fc.tuple(fc.nat(), fc.nat(3), arbitraries.specialText({ maxLength: 2 })), { maxLength: 3 });

function applyMutation(text, [position, deleteCount, insertion]) {
  const index = position % (text.length + 1);
  return text.slice(0, index) + insertion + text.slice(index + deleteCount);
}

/** Generates `texts` with up to three short deletions, insertions or replacements. */
export const withMutations = (texts) =>
  fc.tuple(texts, mutations).map(([text, edits]) => edits.reduce(applyMutation, text));

/** Generates `values` as text, with `serialize` choosing at random among equivalent formats. */
export const withRandomFormatting = (values, serialize) =>
  fc.tuple(values, arbitraries.chooser).map(([value, choose]) => serialize(value, choose));

export const jsonTexts = fc.oneof(
  withRandomFormatting(arbitraries.jsonValue, arbitraries.serializeJson),
  fc.json({ stringUnit: 'binary' }),
);
export const xmlTexts = withRandomFormatting(arbitraries.xmlElement, arbitraries.serializeXml);
export const formTexts = withRandomFormatting(arbitraries.formFields, arbitraries.serializeForm);
