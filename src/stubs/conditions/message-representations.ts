import type { Body } from '../../exchange/body.js';
import { isArray, isJsonObject } from '../../exchange/json-values.js';
import type { Subject } from '../invocation/incoming-request.js';
import type { SelectedValue } from './operators.js';

interface Tokens {
  readonly keys: Set<string>;
  readonly strings: string[];
}

/** Collects every object key and every string in `value`, at any depth. */
function collectTokens(value: unknown, tokens: Tokens = { keys: new Set(), strings: [] }): Tokens {
  if (typeof value === 'string') tokens.strings.push(value);
  else if (isArray(value)) for (const item of value) collectTokens(item, tokens);
  else if (isJsonObject(value))
    for (const [key, member] of Object.entries(value)) {
      tokens.keys.add(key);
      collectTokens(member, tokens);
    }
  return tokens;
}

/**
 * Wraps `find` to select from the representation of a message that `condition` was written for. A gRPC message is
 * read in protobuf's JSON mapping, unless `selector` or `condition` names a raw field that the mapping hides, such
 * as `seconds`. For an HTTP body that was decoded from frames, `body` also selects the undecoded frames.
 */
export function withMessageRepresentations<Captures>(
  selector: string,
  condition: unknown,
  find: (subject: Subject, captures: Captures) => readonly SelectedValue[],
): typeof find {
  if (selector !== 'body' && !selector.startsWith('$')) return find;
  const { keys: conditionKeys, strings } = collectTokens(condition);
  const times = strings.filter((text) => /^-?\d.*(s|Z|:\d\d)$/i.test(text));
  return (subject, captures) => {
    const { request } = subject;
    const findInBody = (body: Body | undefined): readonly SelectedValue[] =>
      body ? find({ ...subject, request: request.with({ body }) }, captures) : [];
    const rawValues = find(subject, captures);
    const mappedValues = findInBody(subject.toJsonMapping?.(times));
    const frames = selector === 'body' && request.body.decoding?.wire?.body;
    if (frames) return [...rawValues, ...mappedValues, ...findInBody(frames)];
    if (mappedValues.length === 0) return rawValues;
    const rawKeys = collectTokens(rawValues.map(({ value }) => value)).keys;
    const mappedKeys = collectTokens(mappedValues.map(({ value }) => value)).keys;
    const namesRawField = [...conditionKeys].some((key) => rawKeys.has(key) && !mappedKeys.has(key));
    return namesRawField ? rawValues : mappedValues;
  };
}
