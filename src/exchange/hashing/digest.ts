import crypto from 'node:crypto';

// `crypto.hash` is twice as fast as `createHash` on short input, but requires Node 20.12.
const oneShotHash = (crypto as Partial<typeof crypto>).hash;

/** Returns the SHA-256 of `data` in hexadecimal. */
export function computeDigest(data: string | Buffer): string {
  return oneShotHash ? oneShotHash('sha256', data) : crypto.createHash('sha256').update(data).digest('hex');
}

export function computeChunksDigest(chunks: Iterable<Buffer>): string {
  const hash = crypto.createHash('sha256');
  for (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}

/** Compares `a` and `b` in a time that does not depend on where they differ. */
export const isSameSecret = (a: string, b: string): boolean =>
  crypto.timingSafeEqual(Buffer.from(computeDigest(a)), Buffer.from(computeDigest(b)));
