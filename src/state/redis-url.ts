import { isIP } from 'node:net';
import type { RedisOptions } from 'ioredis';
import { UsageError } from '../exchange/errors.js';
import { decodePercent } from '../exchange/syntax/form.js';

const KNOWN_PARAMETERS = ['prefix', 'db', 'username', 'password'];

/** A parsed Redis URL. */
export interface RedisAddress {
  readonly options: Pick<RedisOptions, 'host' | 'port' | 'username' | 'password' | 'tls'> & { readonly db: number };
  readonly prefix: string;
  /** The names of the query parameters that wsrec ignores. */
  readonly unknownParameters: readonly string[];
}

/** Parses a `redis:` or `rediss:` URL. A `%` that does not start an escape sequence is literal. */
export function parseRedisAddress(url: URL): RedisAddress {
  // `url.searchParams` would decode a `+` in a password as a space.
  const getParameter = (name: string): string => new RegExp(`[?&]${name}=([^&]*)`).exec(url.search)?.[1] ?? '';
  const db = url.pathname.slice(1) || getParameter('db') || '0';
  if (!/^\d{1,9}$/.test(db))
    throw new UsageError('The database in --state must be a number, as in redis://127.0.0.1:6379/2 or ?db=2.');
  const host = url.hostname.replace(/^\[|\]$/g, '');
  return {
    options: {
      host,
      port: Number(url.port || 6379),
      db: Number(db),
      username: decodePercent(url.username || getParameter('username')) || undefined,
      password: decodePercent(url.password || getParameter('password')) || undefined,
      // Node sends no SNI name by default, and hosted services route by it. It must not be an IP address (RFC 6066, 3).
      tls: url.protocol === 'rediss:' ? { servername: isIP(host) ? undefined : host } : undefined,
    },
    prefix: url.searchParams.get('prefix') ?? 'wsrec',
    unknownParameters: [...url.searchParams.keys()].filter((name) => !KNOWN_PARAMETERS.includes(name)),
  };
}
