import { createHash } from 'node:crypto';
import type { Body } from '../body.js';
import type { HeaderList } from '../headers.js';

export const CHECKSUM_HEADERS =
  /^(content-md5|digest|content-digest|repr-digest|x-goog-hash|x-amz-crc32|x-amz-checksum-(crc|sha).*)$/;

const createHasher = (name: string) => (bytes: Buffer) => createHash(name).update(bytes).digest();

/** Creates a CRC-32 function for `polynomial`. Node 20 has no CRC-32C, and its early versions have no CRC-32. */
function createCrc32(polynomial: number): (bytes: Buffer) => Buffer {
  const table = Int32Array.from({ length: 256 }, (_, value) => {
    for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? polynomial : 0);
    return value;
  });
  return (bytes) => {
    const checksum = Buffer.alloc(4);
    checksum.writeInt32BE(~bytes.reduce((crc, byte) => (table[(crc ^ byte) & 0xff] ?? 0) ^ (crc >>> 8), -1));
    return checksum;
  };
}

interface ChecksumAlgorithm {
  /** Matches the algorithm's name in a header name or value. */
  readonly namePattern: RegExp;
  readonly compute: (bytes: Buffer) => Buffer;
}

const ALGORITHMS: readonly ChecksumAlgorithm[] = [
  { namePattern: /md5/i, compute: createHasher('md5') },
  { namePattern: /sha-?1|\bsha=/i, compute: createHasher('sha1') },
  { namePattern: /sha-?256/i, compute: createHasher('sha256') },
  { namePattern: /sha-?512/i, compute: createHasher('sha512') },
  { namePattern: /crc32(?!c)/i, compute: createCrc32(0xedb88320) },
  { namePattern: /crc32c/i, compute: createCrc32(0x82f63b78) },
];

/** Returns `checksum` in base64, in hexadecimal and, for a CRC-32, in decimal. */
const formatChecksum = (checksum: Buffer): string[] => [
  checksum.toString('base64'),
  checksum.toString('hex'),
  ...(checksum.length === 4 ? [String(checksum.readUInt32BE())] : []),
];

/**
 * Returns each checksum of `oldBytes` that occurs in `text`, paired with the corresponding checksum of `newBytes`.
 *
 * @param algorithmHint only the algorithms that this text names are tried
 */
export function findChecksumReplacements(
  text: string,
  oldBytes: Buffer,
  newBytes: Buffer,
  algorithmHint = text,
): [string, string][] {
  return ALGORITHMS.filter(({ namePattern }) => namePattern.test(algorithmHint)).flatMap(({ compute }) =>
    formatChecksum(compute(oldBytes)).flatMap((oldChecksum, i): [string, string][] =>
      text.includes(oldChecksum) ? [[oldChecksum, formatChecksum(compute(newBytes))[i] ?? oldChecksum]] : [],
    ),
  );
}

/** Updates the checksums in `headers` from `oldBody` to `newBody`, and removes those that cannot be recomputed. */
export function updateChecksums(headers: HeaderList, oldBody: Body, newBody: Body): HeaderList {
  if (!headers.names.some((name) => name === 'etag' || CHECKSUM_HEADERS.test(name))) return headers;
  return headers.map((name, value) => {
    // Object stores use the MD5 as the ETag, and their clients verify it.
    const isMd5Etag = name === 'etag' && /^"?[\da-f]{32}"?$/.test(value);
    if (!isMd5Etag && !CHECKSUM_HEADERS.test(name)) return value;
    const algorithmHint = isMd5Etag ? 'md5' : `${name} ${value}`;
    const replacements = findChecksumReplacements(value, oldBody.bytes, newBody.bytes, algorithmHint);
    if (!isMd5Etag && replacements.length === 0) return undefined;
    return replacements.reduce((text, [oldChecksum, newChecksum]) => text.replace(oldChecksum, newChecksum), value);
  });
}
