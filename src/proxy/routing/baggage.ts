// The W3C `baggage` header is a comma-separated list of `key=value;property` members, with percent-encoded values.
import type { HeaderList } from '../../exchange/headers.js';
import { decodePercent } from '../../exchange/syntax/form.js';

export const BAGGAGE_HEADER = 'baggage';
export const BAGGAGE_KEY = 'wsrec-cassette';

const CASSETTE_MEMBER_PATTERN = /^[ \t]*wsrec-cassette[ \t]*=[ \t]*([^;]*)/;
/** `CASSETTE_SEPARATOR` in form encoding. */
const FORM_ENCODED_SEPARATOR = /\+%3E\+/i;

/** Returns the cassette that the first `wsrec-cassette` member of `baggage` names. */
export function findBaggageCassette(baggage: string | undefined): string | undefined {
  if (!baggage?.includes(BAGGAGE_KEY)) return undefined;
  const values = baggage.split(',').map((member) => CASSETTE_MEMBER_PATTERN.exec(member)?.[1]?.trim());
  const value = values.find(Boolean);
  // A plus sign is literal in baggage, but OpenTelemetry's Python propagator encodes a space as one.
  return value && decodePercent(FORM_ENCODED_SEPARATOR.test(value) ? value.replaceAll('+', ' ') : value);
}

/** Removes each `wsrec-cassette` member, and each `baggage` header that has no other member. */
export function removeBaggageCassette(headers: HeaderList): HeaderList {
  return headers.map((name, value) => {
    if (name !== BAGGAGE_HEADER) return value;
    const otherMembers = value.split(',').filter((member) => !CASSETTE_MEMBER_PATTERN.test(member));
    return otherMembers.join().trim() || undefined;
  });
}
