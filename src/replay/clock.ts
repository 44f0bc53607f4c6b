import { encodeBase64Like, decodeBase64Text } from '../exchange/encoding/base64.js';
import type { Body } from '../exchange/body.js';
import { Edits, applySplices, withText } from '../exchange/editing/edits.js';
import type { Field } from '../exchange/field.js';
import type { HeaderList } from '../exchange/headers.js';
import type { BufferedResponse } from '../exchange/response.js';
import type { Rewrite } from '../exchange/editing/rewrite.js';
import { isNearClockReading, type ClockReading, parseTimestamp, findTimestamps } from '../exchange/text/timestamps.js';
import { findEnvelope } from '../matching/conventions/soap.js';
import { getIssueId } from '../redaction/placeholder.js';

/** Which timestamps in a response are advanced by the age of the recording. */
export type Clock = 'expiries' | 'now' | 'recorded';

const EXPIRY_NAME = /expir|^exp$|not_?(on_?or_?)?after|valid_?(until|to)/i;
const CREDENTIAL_NAME = /token|secret|credential|session/i;
/** Every expiry field name and JWT contains one of these, so a byte search rules out most bodies without parsing. */
const EXPIRY_MARKERS = ['xpir', 'XPIR', '"exp"', 'fter"', 'fter>', 'ntil', 'eyJ'].map((marker) => Buffer.from(marker));
/** The claims of a JWT with a redacted signature, which editing them cannot invalidate. */
const JWT_CLAIMS = /(?<=(?<![\w-])eyJ[\w-]+\.)eyJ[\w-]+(?=\.redacted-)/g;
const MAX_TIME_MS = Date.UTC(9999, 11, 31);

const hasExpiryMarker = ({ source }: Body): boolean =>
  Buffer.isBuffer(source) && EXPIRY_MARKERS.some((marker) => source.includes(marker));

/** Whether a response may contain a timestamp that the clock setting `expiries` advances. */
export const mayContainExpiry = ({ headers, parts }: BufferedResponse): boolean =>
  headers.has('set-cookie') ||
  headers.raw.some((text) => text.includes('eyJ')) ||
  parts.some(({ body }) => hasExpiryMarker(body));

/** Advances the timestamps in a recorded response by the age of the recording. */
export class ClockRewrite implements Rewrite {
  readonly #ageSeconds: number;

  private constructor(
    private readonly clock: Clock,
    private readonly recorded: ClockReading,
    private readonly headers: HeaderList,
  ) {
    this.#ageSeconds = Math.floor((Date.now() - recorded.time) / 1000);
  }

  /** Returns `undefined` if no timestamp can change. */
  static create(clock: Clock, getRecordedMoment: () => ClockReading, response: BufferedResponse): Rewrite | undefined {
    const mayShift = clock === 'now' || (clock === 'expiries' && mayContainExpiry(response));
    const rewrite = mayShift ? new ClockRewrite(clock, getRecordedMoment(), response.headers) : undefined;
    return rewrite && rewrite.recorded.time > 0 && rewrite.#ageSeconds > 0 ? rewrite : undefined;
  }

  header(name: string, value: string): string {
    const shifted = this.#shiftText(value);
    if (name !== 'set-cookie') return shifted;
    // An expiry that was already in the past deletes the cookie, and must stay in the past.
    return shifted.replace(/(?<=;\s?expires=)[^;]+/i, (original) => {
      const expires = Date.parse(original);
      const isShifted = !value.includes(original);
      return expires > this.recorded.time && !isShifted
        ? new Date(Math.min(expires + this.#ageSeconds * 1000, MAX_TIME_MS)).toUTCString()
        : original;
    });
  }

  body(body: Body): Body {
    const edits = new Edits();
    for (const field of hasExpiryMarker(body) ? this.#findExpiryFields(body) : []) {
      const time = parseTimestamp(field.value);
      const isInFuture =
        time &&
        time.kind !== 'date' &&
        time.value > this.recorded.time &&
        time.value + this.#ageSeconds * 1000 < MAX_TIME_MS;
      // Under `now`, an expiry close to the recording time is shifted below, with all other such timestamps.
      if (!isInFuture || (this.clock === 'now' && isNearClockReading(time, this.recorded))) continue;
      if (field.kind === 'number') edits.setSource(field, time.formatShifted(this.#ageSeconds));
      else edits.set(field, time.formatShifted(this.#ageSeconds));
    }
    const edited = edits.applyToBody(body);
    return edited.text ? withText(edited, this.#shiftText(edited.text.value)) : edited;
  }

  #shiftText(text: string): string {
    const shifted = this.#shiftNearTimestamps(text);
    if (!shifted.includes('eyJ')) return shifted;
    return shifted.replace(JWT_CLAIMS, (original) => {
      const claims = decodeBase64Text(original) ?? '';
      const shiftedClaims = this.#shiftNearTimestamps(claims).replace(/(?<="exp": ?)\d{10}/, (exp) =>
        claims.includes(exp) && Number(exp) * 1000 > this.recorded.time ? String(Number(exp) + this.#ageSeconds) : exp,
      );
      return shiftedClaims === claims ? original : encodeBase64Like(shiftedClaims, '-', true);
    });
  }

  #shiftNearTimestamps(text: string): string {
    if (this.clock !== 'now') return text;
    const splices = findTimestamps(text)
      .filter((time) => time.kind !== 'date' && isNearClockReading(time, this.recorded))
      .map(({ start, end, formatShifted }) => ({ start, end, text: formatShifted(this.#ageSeconds) }));
    return splices.length === 0 ? text : applySplices(text, splices);
  }

  /** Returns the fields that hold the expiry of a credential, or of an unsigned WS-Security timestamp. */
  #findExpiryFields(body: Body): Field[] {
    const security = findEnvelope(body)?.getChild('Header')?.getChild('Security');
    const securityExpiry = security?.getChild('Signature')
      ? undefined
      : security?.getChild('Timestamp')?.getChild('Expires');
    const expiryFields = securityExpiry ? [securityExpiry] : [];
    const hasIssuedHeader = this.headers.fields.some(
      ({ value, children }) => children.length === 0 && getIssueId(value.replace(/^\S+ /, '')),
    );
    const isCredential = ({ name, value }: Field): boolean =>
      value !== '' &&
      !EXPIRY_NAME.test(name) &&
      (value.includes('redacted-') || /(token|secret|credential)s?$/i.test(name));
    const visitField = (parent: Field, depth: number): void => {
      if (parent === security || parent.name === 'Assertion') return;
      for (const field of parent.children) {
        const isExpiry = field.isScalar && EXPIRY_NAME.test(field.name);
        if (!isExpiry) visitField(field, depth + 1);
        else if (
          CREDENTIAL_NAME.test(`${field.name} ${parent.name}`) ||
          (hasIssuedHeader && depth <= 1) ||
          parent.children.some(isCredential)
        )
          expiryFields.push(field);
      }
    };
    visitField(body.document.root, 0);
    return expiryFields;
  }
}
