import type { Body } from '../exchange/body.js';
import { type Replacements, replaceInText } from '../exchange/editing/replace.js';
import { decodeBase64Text } from '../exchange/encoding/base64.js';
import { findChecksumReplacements } from '../exchange/hashing/checksums.js';
import type { Entry } from '../store/files/entry.js';

const DIGEST = /[\da-f]{32}|=(?<=[\w+/]{6}==|[\w+/]{27}=)/;
const ALGORITHMS = 'md5 sha1 sha256 crc32 crc32c';
const MAX_UPLOAD_BYTES = 1024 * 1024;
const MAX_FIELD_COUNT = 64;

/** The entries whose response is known to contain no digest of their request. */
const entriesWithoutDigests = new WeakSet<Entry>();

/**
 * A service often confirms an upload with its digest, which the client verifies. Returns each digest in the response of
 * `entry`, of the request body or of one field, paired with the digest of the live content.
 *
 * @param toLive maps the recorded values of variables to live ones
 */
export function findDigestPairs(entry: Entry, liveBody: Body, toLive: Replacements): [string, string][] {
  if (entriesWithoutDigests.has(entry) || liveBody.size > MAX_UPLOAD_BYTES) return [];
  const { headers, parts } = entry.response;
  const text = [...headers.raw, parts[0]?.body.text?.value].join('\n');
  if (!DIGEST.test(text)) {
    entriesWithoutDigests.add(entry);
    return [];
  }
  const { body, clientMessages } = entry.request;
  const contents: [recorded: Buffer, live: Buffer][] = [];
  if (body.size > 0 && body.size <= MAX_UPLOAD_BYTES) contents.push([body.bytes, liveBody.bytes]);
  const firstMessage = clientMessages?.[0];
  for (const { document } of [body, ...(firstMessage && firstMessage !== 'end' ? [firstMessage.body] : [])]) {
    document.root.walk(({ value }) => {
      const liveValue = contents.length < MAX_FIELD_COUNT ? replaceInText(value, toLive) : value;
      if (liveValue === value) return;
      contents.push([Buffer.from(value), Buffer.from(liveValue)]);
      if (decodeBase64Text(value)) contents.push([Buffer.from(value, 'base64'), Buffer.from(liveValue, 'base64')]);
    });
  }
  const pairs = contents.flatMap(([recorded, live]) => findChecksumReplacements(text, recorded, live, ALGORITHMS));
  if (pairs.length === 0 && contents.length > 1) entriesWithoutDigests.add(entry);
  return pairs.filter(([recorded, live]) => recorded !== live);
}
