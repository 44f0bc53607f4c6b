import { decodeBase64Text, encodeBase64Like } from '../exchange/encoding/base64.js';
import { computeDigest } from '../exchange/hashing/digest.js';
import { isStandalone, removeOverlaps, TextFinder } from '../exchange/text/text-finder.js';
import {
  type ClockReading,
  findTimestamps,
  isNearClockReading,
  parseTimestamp,
  readSystemClock,
} from '../exchange/text/timestamps.js';
import type { RequestForm } from '../matching/generated/request-form.js';
import { getNameContext, hasSameFormat, isFromClock } from '../matching/generated/values.js';
import { type Bindings, getVariableKey, listScopedKeys, UPLOAD_PREFIX, type Variable } from './variables.js';

/**
 * `name` is a clock reading that is part of a name or a path, and so identifies something. `time` is any other reading.
 * `upload` is a whole body.
 */
export type WildcardKind = 'generated' | 'issued' | 'name' | 'time' | 'upload';

/** One occurrence of a variable in a recorded request. */
export interface Wildcard {
  readonly kind: WildcardKind;
  /** The key in `Bindings`. Both it and the bound value include `prefix` and `suffix`. */
  readonly key: string;
  /** The recorded text that the wildcard replaces. */
  readonly value: string;
  /** The rest of the name around a short value or a clock reading, such as `order-` before `553`. */
  readonly prefix: string;
  readonly suffix: string;
  /** The name of its field, which tells a clock reading from an equal one in the same request. */
  readonly label?: string;
  readonly accepts: (live: string) => boolean;
}

/** One text of a `RequestForm` that contains wildcards. */
interface Slot {
  /** Whether `literals` and `wildcards` describe the text after base64 decoding. */
  readonly isBase64: boolean;
  /** The constant text around the wildcards: one more item than `wildcards`. */
  readonly literals: readonly string[];
  readonly wildcards: readonly Wildcard[];
}

/** A recorded request or client message, with wildcards in place of its variables. */
export interface Template {
  readonly form: RequestForm;
  /** By index in `form.texts`. */
  readonly slots: ReadonlyMap<number, Slot>;
}

/** The live value that a request has in place of a wildcard. */
export interface ExtractedValue {
  readonly wildcard: Wildcard;
  /** With the wildcard's `prefix` and `suffix`. */
  readonly live: string;
}

interface WildcardRange {
  readonly start: number;
  readonly end: number;
  readonly variable?: Variable;
}

/** These formats identify a generator. A value in any other format may be a word or a number from a faker. */
const FIXED_FORMAT = /^(?:[\da-f-]{12,}|\d{8,})$/i;

/** Finds the variables of one trace or recording in the texts of its requests. */
export class VariableSet {
  readonly #byKey = new Map<string, Variable>();
  readonly #finder = new TextFinder();
  #hasScopedVariables = false;

  /**
   * @param acceptsAnyValue whether a generated value that has no fixed format matches any text, as in a named test
   * @param parent a set that this one extends
   */
  constructor(
    variables: Iterable<Variable>,
    readonly acceptsAnyValue = false,
    private readonly parent?: VariableSet,
  ) {
    for (const variable of variables) this.add(variable);
  }

  add(variable: Variable): void {
    this.#byKey.set(getVariableKey(variable), variable);
    if (variable.field === undefined) this.#finder.add(variable.value);
    else this.#hasScopedVariables = true;
  }

  get(key: string): Variable | undefined {
    return this.#byKey.get(key) ?? this.parent?.get(key);
  }

  /** Returns the variable that is exactly the text at `index` of `form`, by its field. */
  findScoped(form: RequestForm, index: number): Variable | undefined {
    if (!this.#hasScopedVariables) return this.parent?.findScoped(form, index);
    return listScopedKeys(form, index)
      .map((key) => this.get(key))
      .find(Boolean);
  }

  findInText(text: string): WildcardRange[] {
    const ranges = this.parent?.findInText(text) ?? [];
    if (text.length < this.#finder.minLength) return ranges;
    for (const occurrence of this.#finder.find(text)) {
      const { start, end, value } = occurrence;
      if (isStandalone(text, occurrence, true)) ranges.push({ start, end, variable: this.#byKey.get(value) });
    }
    return ranges;
  }
}

/** @param declaredValues the values that the configuration's `generated` selectors select in this request */
export function createTemplate(
  form: RequestForm,
  variables: VariableSet,
  recordedAt: ClockReading,
  declaredValues: readonly string[] = [],
): Template {
  const slots = new Map<number, Slot>();
  const findRanges = (text: string): WildcardRange[] => {
    const ranges = variables.findInText(text);
    for (const timestamp of findTimestamps(text)) if (isNearClockReading(timestamp, recordedAt)) ranges.push(timestamp);
    return removeOverlaps(ranges);
  };
  for (const [index, source] of form.texts.entries()) {
    const scoped = variables.findScoped(form, index);
    const isDeclared = declaredValues.includes(source);
    let text = source;
    let ranges =
      scoped || isDeclared ? [{ start: 0, end: text.length, variable: scoped ?? { value: text } }] : findRanges(text);
    const decoded = ranges.length === 0 ? decodeBase64Text(source) : undefined;
    if (decoded) {
      text = decoded;
      ranges = findRanges(decoded);
    }
    if (ranges.length === 0) continue;

    const literals = [0, ...ranges.map(({ end }) => end)].map((start, i) => text.slice(start, ranges[i]?.start));
    const wildcards = ranges.map((range, i) =>
      createWildcard(text.slice(range.start, range.end), range.variable, {
        before: literals[i] ?? '',
        after: literals[i + 1] ?? '',
        recordedAt,
        label: form.labels[index],
        isInPath: index < form.pathEndIndex,
        acceptsAnyValue: isDeclared || (variables.acceptsAnyValue && !FIXED_FORMAT.test(range.variable?.value ?? '')),
      }),
    );
    slots.set(index, { isBase64: decoded !== undefined, literals, wildcards });
  }
  const upload = form.opaqueBody && variables.get(UPLOAD_PREFIX + form.opaqueBody.digest);
  if (upload) {
    const wildcard = { kind: 'upload', key: upload.value, value: upload.value, prefix: '', suffix: '' } as const;
    const wildcards = [{ ...wildcard, accepts: () => true }];
    slots.set(form.texts.length - 1, { isBase64: false, literals: ['', ''], wildcards });
  }
  return { form, slots };
}

interface WildcardContext {
  readonly before: string;
  readonly after: string;
  readonly recordedAt: ClockReading;
  readonly label: string | undefined;
  readonly isInPath: boolean;
  readonly acceptsAnyValue: boolean;
}

/** @param variable `undefined` for a clock reading that is not listed */
function createWildcard(value: string, variable: Variable | undefined, context: WildcardContext): Wildcard {
  if (variable?.issued || variable?.field !== undefined) {
    const isNumber = /^\d+$/.test(value);
    return {
      kind: variable.issued ? 'issued' : 'generated',
      key: getVariableKey(variable),
      value,
      prefix: '',
      suffix: '',
      accepts: (live) => !variable.issued || (isNumber ? /^\d+$/.test(live) : !/\s/.test(live)),
    };
  }
  const isClock = !variable || isFromClock(value, context.recordedAt);
  const { prefix, suffix } = getNameContext(value, context.before, context.after, isClock);
  // Every test of a run has the same date, so a date identifies nothing.
  const isName = (prefix !== '' || context.isInPath) && parseTimestamp(value)?.kind !== 'date';
  let kind: WildcardKind = 'generated';
  if (isClock) kind = isName ? 'name' : 'time';
  const accepts = (live: string): boolean =>
    variable ? context.acceptsAnyValue || hasSameFormat(value, live) : isCurrentTimeLike(value, live);
  return { kind, key: prefix + value + suffix, value, prefix, suffix, label: context.label, accepts };
}

function isCurrentTimeLike(recorded: string, live: string): boolean {
  const time = parseTimestamp(live);
  return !!time && time.format === parseTimestamp(recorded)?.format && isNearClockReading(time, readSystemClock());
}

export function listWildcards({ slots }: Template): Wildcard[] {
  return [...slots.values()].flatMap(({ wildcards }) => wildcards);
}

/** Returns the live value of each wildcard, or `undefined` if `live` differs from `template` in anything else. */
export function extractValues({ form, slots }: Template, live: RequestForm): ExtractedValue[] | undefined {
  if (form.shape !== live.shape) return undefined;
  const { texts } = form;
  for (let index = 0; index < texts.length; index++)
    if (texts[index] !== live.texts[index] && !slots.has(index)) return undefined;
  const values: ExtractedValue[] = [];
  for (const [index, slot] of slots) {
    const [wildcard] = slot.wildcards;
    if (wildcard?.kind === 'upload') values.push({ wildcard, live: encodeUpload(live) });
    else if (!extractFromSlot(slot, live.texts[index] ?? '', values)) return undefined;
  }
  return values;
}

/** Whether `live` can take the place of the text at `index` of the template's form. */
export function matchesText({ form, slots }: Template, index: number, live: string): boolean {
  const slot = slots.get(index);
  if (live === form.texts[index] || slot?.wildcards[0]?.kind === 'upload') return true;
  return slot !== undefined && extractFromSlot(slot, live, []);
}

/** An upload is bound to its bytes, so that a later download can return them. A spooled one is too large for that. */
function encodeUpload({ opaqueBody }: RequestForm): string {
  return Buffer.isBuffer(opaqueBody?.source) ? opaqueBody.source.toString('base64') : '';
}

/** Appends the values in `source` to `values`, and returns whether it matches the slot. */
function extractFromSlot({ isBase64, literals, wildcards }: Slot, source: string, values: ExtractedValue[]): boolean {
  const text = isBase64 ? decodeBase64Text(source) : source;
  let offset = literals[0]?.length ?? 0;
  if (!text?.startsWith(literals[0] ?? '')) return false;
  for (const [i, wildcard] of wildcards.entries()) {
    const nextLiteral = literals[i + 1] ?? '';
    const isValidEnd = (end: number): boolean => {
      if (end <= offset || !text.startsWith(nextLiteral, end)) return false;
      const live = text.slice(offset, end);
      return live === wildcard.value || wildcard.accepts(live);
    };
    const isLast = i === wildcards.length - 1;
    const ends = isLast ? [text.length - nextLiteral.length] : listEnds(offset + wildcard.value.length, wildcard.value);
    const end = ends.find(isValidEnd);
    if (end === undefined) return false;
    values.push({ wildcard, live: wildcard.prefix + text.slice(offset, end) + wildcard.suffix });
    offset = end + nextLiteral.length;
  }
  return true;
}

/** Returns the offsets at which a wildcard may end, in order of their distance from `expectedEnd`. */
function listEnds(expectedEnd: number, recordedValue: string): number[] {
  const ends = [expectedEnd];
  const maxDistance = Math.max(24, recordedValue.length / 3);
  for (let distance = 1; distance <= maxDistance; distance++) ends.push(expectedEnd + distance, expectedEnd - distance);
  return ends;
}

/** Returns the form of the request that a client with `bindings` has sent for `template`. */
export function instantiateTemplate(template: Template, bindings: Bindings): RequestForm {
  const texts = replaceWildcards(template, ({ key, value, prefix, suffix }) => {
    const live = bindings[key];
    return live === undefined ? value : live.slice(prefix.length, live.length - suffix.length);
  });
  return { ...template.form, texts };
}

/** Returns a text that two templates share if they differ only in the values of their variables. */
export function getTemplateIdentity(template: Template): string {
  return computeDigest([template.form.shape, ...replaceWildcards(template, () => '\u0001')].join('\0'));
}

function replaceWildcards({ form, slots }: Template, getText: (wildcard: Wildcard) => string): string[] {
  return form.texts.map((source, index) => {
    const slot = slots.get(index);
    if (!slot) return source;
    const parts = slot.wildcards.map((wildcard, i) => getText(wildcard) + (slot.literals[i + 1] ?? ''));
    const text = (slot.literals[0] ?? '') + parts.join('');
    return slot.isBase64 ? encodeBase64Like(text, source, index < form.pathEndIndex) : text;
  });
}
