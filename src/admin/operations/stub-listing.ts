import { Request } from '../../exchange/request.js';
import {
  isArray,
  isJsonObject,
  toArray,
  mapValues,
  toText,
  type JsonObject,
  stringifyJson,
} from '../../exchange/json-values.js';
import { isSecretName } from '../../redaction/rules/lookup.js';
import type { Redactor } from '../../redaction/redactor.js';
import type { StubOrigin, Stub } from '../../stubs/stub.js';
import { createSyntheticRequest } from '../../stubs/invocation/incoming-request.js';
import { parseInput } from '../input.js';
import type { StubInfo } from '../types.js';

/** Converts a stub to its API representation, with variables unexpanded and credentials redacted. */
export function toStubInfo(
  {
    id,
    source,
    cassette,
    expires,
    definition,
  }: Pick<StubOrigin, 'id' | 'source' | 'cassette' | 'expires' | 'definition'>,
  redactor: Redactor,
): StubInfo {
  return {
    ...redactor.redactMarkedSecrets(maskCredentials({ id, ...definition }, false) as JsonObject),
    id,
    source,
    cassette: cassette || undefined,
    expires: expires < Infinity ? new Date(expires).toISOString() : undefined,
  };
}

/**
 * @param isCredentialContext whether `value` is below `auth`, `proxy` or `webhooks`
 * @param name the key of `value` in its parent object
 */
function maskCredentials(value: unknown, isCredentialContext: boolean, name = ''): unknown {
  if (isArray(value)) return value.map((child) => maskCredentials(child, isCredentialContext, name));
  // Values below these keys are user data, even if a nested key is named `auth` or `proxy`.
  if (name === 'json' || name === 'when') return value;
  if (isJsonObject(value))
    return mapValues(value, (child, key) =>
      maskCredentials(child, isCredentialContext || ['auth', 'proxy', 'webhooks'].includes(key), key),
    );
  if (!isCredentialContext || value === undefined || value === false) return value;
  const text = toText(value);
  if (name === 'url' || name === 'proxy') return text.replace(/(?<=\/\/)[^/$]*@/, 'redacted@');
  const isCredential = name === 'bearer' || isSecretName.header(name.toLowerCase());
  const isVariableOrTemplate = /\$\{|\{\{/.test(text);
  return isCredential && !isVariableOrTemplate ? 'redacted' : value;
}

export async function createStubFilter(input: unknown): Promise<(stub: Stub) => boolean> {
  const { method, path, operation, tag, source, when: whenFilter = {} } = await parseInput('StubFilter', input);
  const conditions = serializeConditions(whenFilter);
  const sampleRequest = {
    ...createSyntheticRequest(new Request({ method: method?.toUpperCase() ?? 'GET', target: path ?? '/' })),
    operation: operation ?? '',
  };
  return ({ when, origin, tags, plans, isRuntime }) => {
    const matchesCondition = (selector: string, expected: string | undefined): boolean =>
      expected === undefined ||
      toArray(when.spec[selector]).includes(expected) ||
      when.checks.some((check) => check.selector === selector && check.matches(sampleRequest, []));
    const stubConditions = serializeConditions(isJsonObject(origin.definition.when) ? origin.definition.when : {});
    return (
      matchesCondition('method', method) &&
      matchesCondition('path', path) &&
      matchesCondition('operation', operation) &&
      (tag === undefined || [tags, ...plans.map((plan) => plan.tags)].flat().includes(tag)) &&
      (source === undefined || isRuntime === (source === 'posted')) &&
      conditions.every((condition) => stubConditions.includes(condition))
    );
  };
}

const serializeConditions = (when: JsonObject): string[] =>
  Object.entries(when).map(([selector, condition]) =>
    stringifyJson([selector.replace(/^header:.*/, (name) => name.toLowerCase()), condition]),
  );
