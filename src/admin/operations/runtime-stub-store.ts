import { randomBytes } from 'node:crypto';
import { formatLimit, createLimitError } from '../../exchange/limits.js';
import { isJsonObject, type JsonObject, stringifyJson } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { parseStubJson } from '../../input/number-literals.js';
import type { State } from '../../state/state.js';
import type { RuntimeStubRecord } from '../../stubs/stub-registry.js';
import { throwConflict } from '../errors.js';
import { type ServiceComponents, RUNTIME_STUB_KEY_PREFIX } from '../components.js';

/** Fields that `GET /stubs` adds. They are ignored on input, so that a client can send a stub back unchanged. */
const READ_ONLY_FIELDS = ['source', 'cassette', 'expires', 'queued'];
/** Reads the first two properties of a serialized record without parsing it. Depends on the key order in `prepare`. */
const SERIAL_AND_EXPIRY_PATTERN = /^\{"serial":(\d+),"expires":(\d+)/;

const getStateKey = (cassette: string, id: string): string => RUNTIME_STUB_KEY_PREFIX + JSON.stringify([cassette, id]);

function throwDuplicateId(id: string): never {
  throwConflict(`A stub with the id "${id}" already exists. Replace it with PUT, or omit the id.`);
}

/** Stores runtime stubs in `State`. Each one expires, and their total size is limited to `limits.postedSize`. */
export class RuntimeStubStore {
  constructor(private readonly components: ServiceComponents) {}

  /** Validates a stub and assigns its id, serial number and expiry. Does not store it. */
  async prepare(cassette: string, input: unknown): Promise<RuntimeStubRecord> {
    if (!isJsonObject(input))
      throwUsageError('A stub is a JSON object, such as {"when": {"path": "/a"}, "reply": {"status": 200}}.');
    const writableFields = Object.entries(input).filter(([key]) => !READ_ONLY_FIELDS.includes(key));
    const stub = parseStubJson(stringifyJson(Object.fromEntries(writableFields))) as JsonObject;
    const serial = 1 + (await this.components.state.getAndIncrement(null, 'serial'));
    const registry = await this.components.loadStubs();
    const { spec } = await registry.compile({ id: '', cassette, serial, expires: 0, stub });
    return {
      serial,
      expires: Date.now() + (spec.ttl ?? this.components.expireAfterMs),
      id: spec.id ?? randomBytes(4).toString('hex'),
      cassette,
      stub,
    };
  }

  /** @param shouldReplace whether to overwrite a stub with the same id; otherwise a duplicate id is a 409 error */
  save(records: readonly RuntimeStubRecord[], shouldReplace: boolean): Promise<void> {
    const entries = records.map((record) => ({
      id: record.id,
      key: getStateKey(record.cassette, record.id),
      text: stringifyJson(record),
    }));
    const totalBytes = entries.reduce((sum, { text }) => sum + Buffer.byteLength(text), 0);
    return this.components.sharedSettings.update(async (state) => {
      const existingStubs = await this.#evict(state, totalBytes);
      const usedKeys = new Set(shouldReplace ? [] : existingStubs.keys());
      for (const { id, key } of entries) {
        if (usedKeys.has(key)) throwDuplicateId(id);
        usedKeys.add(key);
      }
      for (const { id, key, text } of entries) {
        if (shouldReplace) await replaceValue(state, key, text);
        else if (!(await state.compareAndSwap(null, key, undefined, text))) throwDuplicateId(id);
      }
    });
  }

  /**
   * Applies `transform` to a stub and preserves its call counts. `transform` runs again after a concurrent update.
   *
   * @param createStub creates the record if `id` has none or it has expired
   */
  update(
    cassette: string,
    id: string,
    transform: (stub: JsonObject) => JsonObject,
    createStub: () => Promise<RuntimeStubRecord>,
  ): Promise<RuntimeStubRecord> {
    const key = getStateKey(cassette, id);
    return this.components.sharedSettings.update(async (state) => {
      for (;;) {
        const storedText = await state.get(null, key);
        const storedRecord = storedText === undefined ? undefined : (parseStubJson(storedText) as RuntimeStubRecord);
        const record = storedRecord && storedRecord.expires > Date.now() ? storedRecord : await createStub();
        const updatedRecord = { ...record, stub: transform(record.stub) };
        const registry = await this.components.loadStubs();
        await registry.compile(updatedRecord);
        const updatedText = stringifyJson(updatedRecord);
        await this.#evict(state, Buffer.byteLength(updatedText), key);
        if (await state.compareAndSwap(null, key, storedText, updatedText)) return updatedRecord;
      }
    });
  }

  /** Removes the stubs that satisfy `predicate`, and returns their number. */
  async remove(predicate: (cassette: string, id: string) => boolean): Promise<number> {
    const stateValues = await this.components.state.getAll(null);
    const keys = [...stateValues.keys()].filter((key) => {
      if (!key.startsWith(RUNTIME_STUB_KEY_PREFIX)) return false;
      const [cassette, id] = JSON.parse(key.slice(RUNTIME_STUB_KEY_PREFIX.length)) as [string, string];
      return predicate(cassette, id);
    });
    if (keys.length === 0) return 0;
    await this.components.sharedSettings.update((state) =>
      Promise.all(keys.map((key) => replaceValue(state, key, undefined))),
    );
    return keys.length;
  }

  /**
   * Evicts expired stubs, and then the oldest until `requiredBytes` more fit within `limits.postedSize`. Returns the
   * remaining stubs by state key. The stub at `excludedKey` is neither counted nor evicted.
   */
  async #evict(state: State, requiredBytes: number, excludedKey?: string): Promise<Map<string, string>> {
    const { limits, pipeline } = this.components;
    if (requiredBytes > limits.postedSize) throw createLimitError(limits, 'postedSize', 'The stub data');
    const remainingStubs = new Map(
      [...(await state.getAll(null))].filter(([key]) => key.startsWith(RUNTIME_STUB_KEY_PREFIX) && key !== excludedKey),
    );
    const entries = [...remainingStubs].map(([key, text]) => {
      const [, serial, expires] = SERIAL_AND_EXPIRY_PATTERN.exec(text) ?? [];
      const isActive = Number(expires) > Date.now();
      return { key, text, bytes: Buffer.byteLength(text), isActive, evictionOrder: isActive ? Number(serial) : 0 };
    });
    let totalBytes = entries.reduce((sum, { bytes }) => sum + bytes, requiredBytes);
    for (const { key, text, bytes, isActive } of entries.sort((a, b) => a.evictionOrder - b.evictionOrder)) {
      if (isActive && totalBytes <= limits.postedSize) break;
      if (isActive)
        pipeline.observer.warn(
          `The oldest runtime stub, ${key.slice(RUNTIME_STUB_KEY_PREFIX.length)}, is dropped to stay within ${formatLimit(limits, 'postedSize')}.`,
        );
      await state.compareAndSwap(null, key, text, undefined);
      remainingStubs.delete(key);
      totalBytes -= bytes;
    }
    return remainingStubs;
  }
}

/** Sets `key` to `value` whatever its current value is. `undefined` deletes it. */
async function replaceValue(state: State, key: string, value: string | undefined): Promise<void> {
  for (;;) {
    const currentValue = await state.get(null, key);
    if (await state.compareAndSwap(null, key, currentValue, value)) return;
  }
}
