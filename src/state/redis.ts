import { Redis } from 'ioredis';
import { ExchangeError, getErrorMessage, UsageError } from '../exchange/errors.js';
import { SCRIPTS } from './redis-scripts.js';
import { type RedisAddress, parseRedisAddress } from './redis-url.js';
import {
  type StoredRecord,
  type DeferredChunk,
  type Retention,
  type StateScope,
  type State,
  STATE_UNAVAILABLE_CODE,
} from './state.js';

/** Redis is treated as unavailable if it sends no data for this long while a command is pending. */
const SOCKET_TIMEOUT_MS = 1000;

type LuaScript = (...args: (string | number | Buffer)[]) => Promise<unknown>;

/** The `State` that replicas share. Each method sends one command or one script, and is therefore atomic. */
export class RedisState implements State {
  readonly isShared = true;
  readonly #redis: Redis;
  readonly #prefix: string;
  readonly #displayName: string;
  #lastError = '';

  private constructor(
    url: URL,
    { options, prefix }: RedisAddress,
    private readonly retention: Retention,
  ) {
    this.#prefix = `${prefix}:`;
    this.#displayName = `Redis at ${url.host}`;
    this.#redis = new Redis({
      ...options,
      lazyConnect: true,
      connectTimeout: 2 * SOCKET_TIMEOUT_MS,
      socketTimeout: SOCKET_TIMEOUT_MS,
      retryStrategy: (attempt) => Math.min(50 * attempt, 500),
      // Commands fail immediately and are never resent, because a retry could increment a counter twice.
      enableOfflineQueue: false,
      maxRetriesPerRequest: 0,
      autoResendUnfulfilledCommands: false,
      enableAutoPipelining: true,
      scripts: Object.fromEntries(
        Object.entries(SCRIPTS).map(([name, lua]) => [`wsrec_${name}`, { lua, numberOfKeys: 2 }]),
      ),
    });
    this.#redis.on('error', (error: Error) => {
      this.#lastError = error.message;
    });
  }

  /** @param warn receives configuration warnings, and a message on each disconnection and reconnection */
  static async open(url: URL, retention: Retention, warn: (message: string) => void): Promise<RedisState> {
    const address = parseRedisAddress(url);
    const { db, password } = address.options;
    for (const name of address.unknownParameters)
      warn(`The parameter "${name}" in --state is not known, and is ignored.`);
    const state = new RedisState(url, address, retention);
    const redis = state.#redis;
    try {
      await redis.connect();
      // ioredis silently stays in database 0 if the server rejects its own SELECT.
      if (db !== 0) await redis.select(db);
    } catch (error) {
      redis.disconnect();
      const reason = (state.#lastError || getErrorMessage(error)).replace(/\.$/, '');
      throw new UsageError(
        /^(WRONGPASS|NOAUTH)|password/.test(reason)
          ? `${state.#displayName} requires ${password ? 'another' : 'a'} password: ${reason}. Give it in --state, and write a % in it as %25.`
          : `Can't reach ${state.#displayName}: ${reason}. Start it first, or check --state.`,
      );
    }
    await state.#checkEvictionPolicy(warn);
    state.#reportAvailability(warn);
    return state;
  }

  async getAndIncrement(scope: StateScope, name: string, limit = Infinity): Promise<number> {
    return Number(
      await this.#runScript(
        'getAndIncrement',
        this.#getValueKeys(scope),
        name,
        Math.min(limit, Number.MAX_SAFE_INTEGER),
      ),
    );
  }

  async get(scope: StateScope, name: string): Promise<string | undefined> {
    return (await this.#sendCommand(() => this.#redis.hget(this.#getValueKeys(scope)[0], name))) ?? undefined;
  }

  async getAll(scope: StateScope): Promise<ReadonlyMap<string, string>> {
    return new Map(Object.entries(await this.#sendCommand(() => this.#redis.hgetall(this.#getValueKeys(scope)[0]))));
  }

  async compareAndSwap(
    scope: StateScope,
    name: string,
    expected: string | undefined,
    value: string | undefined,
  ): Promise<boolean> {
    const keys = this.#getValueKeys(scope);
    return (await this.#runScript('compareAndSwap', keys, name, encodeOptional(expected), encodeOptional(value))) === 1;
  }

  async reset(cassette?: string): Promise<void> {
    await this.#runScript(
      'reset',
      this.#getValueKeys(cassette ?? ''),
      Number(cassette === undefined),
      this.#getValueKeys(null)[0],
      this.#getResetKey(cassette),
      this.retention.maxAgeMs,
    );
  }

  async append(
    cassette: string,
    chunks: readonly (string | Buffer)[],
    deferredChunk?: DeferredChunk,
    ageMs = 0,
  ): Promise<void> {
    const bytes = Buffer.concat(
      [...chunks, deferredChunk?.serialize() ?? ''].map((chunk) =>
        typeof chunk === 'string' ? Buffer.from(chunk) : chunk,
      ),
    );
    const { maxBytes, maxAgeMs } = this.retention;
    if (bytes.length > maxBytes) return;
    const resetKeys = [this.#getResetKey(), this.#getResetKey(cassette)];
    await this.#runScript('append', this.#journalKeys, cassette, bytes, maxBytes, maxAgeMs, ageMs, ...resetKeys);
  }

  async read(cassette: string | undefined, afterId: number): Promise<StoredRecord[]> {
    const rows = await this.#runScript(
      'read',
      this.#journalKeys,
      encodeOptional(cassette),
      afterId,
      this.retention.maxAgeMs,
    );
    return (rows as [number, number, Buffer][]).map(([id, time, bytes]) => ({ id, time, bytes }));
  }

  async getLastId(): Promise<number> {
    return Number(await this.#sendCommand(() => this.#redis.hget(this.#journalKeys[0], 'last')));
  }

  async drop(cassette: string | undefined, ids?: readonly number[]): Promise<void> {
    await this.#runScript('drop', this.#journalKeys, encodeOptional(cassette), encodeOptional(ids?.join(' ')));
  }

  close(): Promise<void> {
    return this.#redis.quit().then(
      () => undefined,
      () => this.#redis.disconnect(),
    );
  }

  async #checkEvictionPolicy(warn: (message: string) => void): Promise<void> {
    // Hosted services disable CONFIG, and some disable INFO too.
    const memoryInfo = await this.#redis.info('memory').catch(() => '');
    const policy = /^maxmemory_policy:(\S+)/m.exec(memoryInfo)?.[1];
    if (!policy || policy === 'noeviction') return;
    const consequence = policy.startsWith('volatile') ? 'the journal would lose calls' : 'sequences would start over';
    warn(
      `${this.#displayName} may evict keys when it is full (maxmemory-policy ${policy}), and ${consequence}. Set it to noeviction.`,
    );
  }

  #reportAvailability(warn: (message: string) => void): void {
    let isUnavailable = false;
    this.#redis.on('reconnecting', () => {
      if (!isUnavailable)
        warn(`${this.#displayName} is unavailable. Requests that need it get a 503 until it reconnects.`);
      isUnavailable = true;
    });
    this.#redis.on('ready', () => {
      if (isUnavailable) warn(`${this.#displayName} is available again.`);
      isUnavailable = false;
    });
  }

  /** Returns the key of the hash for `scope`, and the key of the set of all such hashes. */
  #getValueKeys(scope: StateScope): [string, string] {
    return [this.#prefix + (scope === null ? 'steering' : `cassette:${scope}`), `${this.#prefix}scopes`];
  }

  /** Returns the key that stores the time of the last reset of `cassette`, or by default of all cassettes. */
  #getResetKey(cassette?: string): string {
    return `${this.#prefix}reset${encodeOptional(cassette)}`;
  }

  get #journalKeys(): [string, string] {
    return [`${this.#prefix}journal:records`, `${this.#prefix}journal:order`];
  }

  #runScript(
    name: keyof typeof SCRIPTS,
    keys: readonly string[],
    ...args: (string | number | Buffer)[]
  ): Promise<unknown> {
    const script = Reflect.get(this.#redis, `wsrec_${name}Buffer`) as LuaScript;
    return this.#sendCommand(() => script.call(this.#redis, ...keys, ...args));
  }

  async #sendCommand<T>(command: () => Promise<T>): Promise<T> {
    try {
      return await command();
    } catch (error) {
      const reason =
        this.#redis.status === 'ready' ? getErrorMessage(error) : this.#lastError || 'the connection was lost';
      throw new ExchangeError(
        503,
        STATE_UNAVAILABLE_CODE,
        `This request needs the state in ${this.#displayName}, which can't be reached: ${reason}.`,
      );
    }
  }
}

/** Encodes `value` as a script argument, which must be a string: `''` for `undefined`, otherwise `=` and the value. */
const encodeOptional = (value: string | undefined): string => (value === undefined ? '' : `=${value}`);
