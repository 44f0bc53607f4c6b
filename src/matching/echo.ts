import type { Body } from '../exchange/body.js';
import { Edits } from '../exchange/editing/edits.js';
import { createReplacementRewrite, createReplacements } from '../exchange/editing/replace.js';
import type { Rewrite } from '../exchange/editing/rewrite.js';
import type { Field } from '../exchange/field.js';
import type { Echo } from './conventions/convention.js';

/** For each echo target, maps a recorded value to the live field that replaces it. */
type EchoChanges = Record<Echo['target'], Map<string, Field>>;

/** Returns a rewrite that replaces the `recorded` echoes in a response with the `live` ones, if any of them differ. */
export function createEchoRewrite(recorded: readonly Echo[], live: readonly Echo[]): Rewrite | undefined {
  const liveFields = new Map(live.map(({ id, field }) => [id, field]));
  const changes: EchoChanges = {
    'rpc-id': new Map(),
    'relates-to': new Map(),
    'any-value': new Map(),
    'any-text': new Map(),
  };
  let hasChanges = false;
  for (const { id, field, target } of recorded) {
    const liveField = liveFields.get(id);
    if (!liveField || (liveField.value === field.value && liveField.kind === field.kind)) continue;
    changes[target].set(target === 'rpc-id' ? toJsonLiteral(field) : field.value, liveField);
    hasChanges = true;
  }
  if (!hasChanges) return undefined;
  const textReplacements = new Map(
    [...changes['any-text']].map(([recordedValue, { value }]) => [recordedValue, value]),
  );
  const textRewrite =
    textReplacements.size > 0 ? createReplacementRewrite(createReplacements(textReplacements)) : undefined;
  return {
    header: (name, value) => changes['any-value'].get(value)?.value ?? textRewrite?.header?.(name, value) ?? value,
    body: (body) => applyEchoes(textRewrite?.body?.(body) ?? body, changes),
    stream: (bodies) => (textRewrite?.stream?.(bodies) ?? bodies).map((body) => applyEchoes(body, changes)),
  };
}

function applyEchoes(body: Body, changes: EchoChanges): Body {
  const edits = new Edits();
  for (const { root } of body.getDocuments('json')) {
    for (const call of root.kind === 'array' ? root.children : [root]) {
      const id = call.getChild('id');
      const liveField = id && changes['rpc-id'].get(toJsonLiteral(id));
      if (liveField) edits.setSource(id, toJsonLiteral(liveField));
    }
  }
  body.document.root.walk((field) => {
    const liveField =
      changes['any-value'].get(field.value) ??
      (field.name === 'RelatesTo' ? changes['relates-to'].get(field.value) : undefined);
    if (liveField && field.kind !== 'number' && field.value) edits.set(field, liveField.value);
  });
  return edits.applyToBody(body);
}

const toJsonLiteral = ({ kind, value }: Field): string => (kind === 'string' ? JSON.stringify(value) : value);
