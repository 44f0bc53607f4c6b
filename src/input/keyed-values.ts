import { parseUpstreamKey, parseUpstreamName } from './upstream-names.js';
import { throwUsageError } from './validation-error.js';
import { parseBaseUrl, parsePort } from './value-parsers.js';

/** The values of a repeatable flag of the form `[KEY=]VALUE`. */
interface KeyedValues<Value> {
  /** The last value without a key. */
  readonly plain: Value | undefined;
  readonly byKey: Record<string, Value>;
}

/** A key has no `:`, so the `=` in a URL such as `https://example.com/a=b` does not end one. */
const KEY_PATTERN = /^([^:=]*)=(.*)$/s;

/** Splits the environment variable of a repeatable flag into its values. */
export const splitKeyedValues = (text: string): string[] => text.split(/\s+/).filter(Boolean);

export function parseUpstreamValues(texts: readonly string[]): { upstream?: URL; addedUpstreams: Record<string, URL> } {
  const { plain, byKey } = parseKeyedValues(texts, parseUpstreamKey, parseBaseUrl);
  return { ...(plain && { upstream: plain }), addedUpstreams: byKey };
}

export function parsePortValues(texts: readonly string[]): { port?: number; addedPorts: Record<string, number> } {
  const { plain, byKey } = parseKeyedValues(texts, parseUpstreamName, parsePort);
  return { ...(plain !== undefined && { port: plain }), addedPorts: byKey };
}

function parseKeyedValues<Value extends URL | number>(
  texts: readonly string[],
  parseKey: (text: string) => string,
  parseValue: (text: string) => Value,
): KeyedValues<Value> {
  let plain: Value | undefined;
  const valuesByKey = new Map<string, Value>();
  for (const text of texts) {
    const [, keyText, valueText = text] = KEY_PATTERN.exec(text) ?? [];
    if (keyText === undefined) {
      plain = parseValue(valueText);
      continue;
    }
    const key = parseKey(keyText);
    const value = valueText ? parseValue(valueText) : throwUsageError(`${key} has no value after "="`);
    if (String(valuesByKey.get(key) ?? value) !== String(value))
      throwUsageError(`${key} is given twice, with different values`);
    valuesByKey.set(key, value);
  }
  return { plain, byKey: Object.fromEntries(valuesByKey) };
}
