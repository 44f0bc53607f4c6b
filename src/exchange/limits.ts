import { ExchangeError } from './errors.js';

const KB = 1024;
const MB = 1024 * KB;

export const DEFAULT_LIMITS = {
  bodySize: 1024 * MB,
  decompressedSize: 128 * MB,
  headerSize: 128 * KB,
  repliesPerLeaf: 1000,
  parseSize: 16 * MB,
  parseDepth: 512,
  parseFields: 500_000,
  journalSize: 16 * MB,
  postedSize: 16 * MB,
};

export type Limits = Readonly<typeof DEFAULT_LIMITS>;

/** Formats a limit for a message, with the configuration key that raises it: `limits.parseSize (16 MB)`. */
export function formatLimit(limits: Limits, name: keyof Limits): string {
  const value = limits[name];
  return `limits.${name} (${name.endsWith('Size') ? formatSize(value) : value})`;
}

function formatSize(byteCount: number): string {
  if (byteCount % MB === 0) return `${byteCount / MB} MB`;
  if (byteCount % KB === 0) return `${byteCount / KB} KB`;
  return `${byteCount} bytes`;
}

export function createLimitError(limits: Limits, name: keyof Limits, subject: string, status = 413): ExchangeError {
  const message = `${subject} is larger than ${formatLimit(limits, name)}. Raise the limit in wsrec.yaml.`;
  return new ExchangeError(status, 'WSREC_LIMIT', message);
}
