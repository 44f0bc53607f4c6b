import { TextError } from '../../../exchange/encoding/charset.js';
import type { Field } from '../../../exchange/field.js';
import { ParseFailure } from '../../../exchange/syntax/failure.js';
import { parseJson } from '../../../exchange/syntax/json.js';
import { validateRecording } from '../../migrations/validate-version.js';
import { CONFLICT_MARKER } from './conflict-markers.js';
import { FORMAT_VERSION, type StoredRecording } from './types.js';
import { isObject, type ValuePath } from './validators.js';

/** The nesting limit when a file is parsed again to locate an error. */
const MAX_JSON_DEPTH = 2000;

/** Parses and validates the text of a recording file. Throws a `TextError` with the line and the remedy. */
export function parseRecording(source: string): StoredRecording {
  let value: unknown;
  try {
    value = JSON.parse(source);
  } catch {
    throw createSyntaxError(source);
  }
  const version = isObject(value) ? value.wsrec : undefined;
  if (typeof version !== 'number')
    throw new TextError('this is not a recording: it has no "wsrec" version. Move it out of the directory', 1);
  if (version > FORMAT_VERSION) {
    const message = `this is format ${version}, and this wsrec reads up to ${FORMAT_VERSION}. Upgrade wsrec`;
    throw createValidationError(source, ['wsrec'], message);
  }
  const failure = validateRecording(value, version);
  if (!failure) return value as StoredRecording;
  throw createValidationError(source, failure.path, `${formatValuePath(failure.path)} must be ${failure.expected}`);
}

/** Creates an error at the line of the value at `path`, or of its closest ancestor if that value is missing. */
export function createValidationError(source: string, path: ValuePath, message: string): TextError {
  const root = parseJson(source, MAX_JSON_DEPTH);
  const getChild = (field: Field, key: string | number): Field =>
    (typeof key === 'number' ? field.children[key] : field.getChild(key)) ?? field;
  const offset = root instanceof ParseFailure ? 0 : path.reduce(getChild, root).start;
  return TextError.fromOffset(source, offset, message);
}

function createSyntaxError(source: string): TextError {
  const markerOffset = source.search(CONFLICT_MARKER);
  if (markerOffset >= 0) {
    const message = 'this is a merge conflict marker. Resolve the conflict, or record again with --override';
    return TextError.fromOffset(source, markerOffset, message);
  }
  const result = parseJson(source, MAX_JSON_DEPTH);
  const offset = result instanceof ParseFailure ? result.offset : 0;
  const problem = offset >= source.trimEnd().length ? 'the file is truncated' : 'this is not valid JSON';
  return TextError.fromOffset(source, offset, `${problem}. Fix it, restore it from git, or delete it and record again`);
}

/** Formats a path as in `exchanges[0].response.status`. */
function formatValuePath(path: ValuePath): string {
  const steps = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${key}`));
  return steps.join('').slice(1);
}
