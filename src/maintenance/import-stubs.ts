import { gunzipSync } from 'node:zlib';
import { computeDigest } from '../exchange/hashing/digest.js';
import { stringifyJson } from '../exchange/json-values.js';
import { type BufferedResponse, joinParts } from '../exchange/response.js';
import { NO_FILES_CONTEXT } from '../formats/wiremock/classify.js';
import type { Mapping } from '../formats/wiremock/mapping.js';
import type { ConditionRedactor } from '../formats/wiremock/patterns.js';
import { toStubSpec } from '../formats/wiremock/stub.js';
import { validateInput } from '../input/schema-validation.js';
import type { ClassifiedRequest } from '../matching/matcher.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { createFingerprintPlaceholder, getIssueId, Issuer } from '../redaction/placeholder.js';
import type { Redactor } from '../redaction/redactor.js';
import { isSecretName } from '../redaction/rules/lookup.js';
import { isRealSecret } from '../redaction/secret.js';
import { RequestMatcher } from '../stubs/conditions/request-matcher.js';
import { stubSchema } from '../stubs/language/stub-schema.js';
import type { ImportedStub } from './stubs-file.js';

const SECRET_IN_PATTERN_MESSAGE =
  'one of its patterns holds a secret, which only "equalTo" on the field itself can keep off the disk';
/** Ten or more characters of a token's alphabet, in a run that includes a digit. */
const TOKEN_LIKE_TEXT = /(?=[\w+/=-]*\d)[\w+/=-]{10}/;

/**
 * Redacts the response of `mapping`, and returns a function that builds its stub. Call that function only after every
 * response has been redacted, because one mapping may match on a token that another issues.
 */
export function prepareStub(mapping: Mapping, { matcher, redactor }: Pipeline, cassette: string): () => ImportedStub {
  mapping.assertSupported();
  const classified = matcher.classify(mapping.toRequest().with({ cassette }));
  redactor.learnSecrets(classified);
  const getSeed = (): string => stringifyJson([mapping.method, mapping.url.replace(/\?.*/s, ''), mapping.scenario]);
  const { headers, parts } = redactor.redactResponse(
    decompressResponse(mapping.toResponse()),
    classified,
    new Issuer(redactor.redactRequest(classified), getSeed),
  );
  return () => {
    const spec = toStubSpec(
      mapping,
      { headers, body: joinParts(parts) },
      createConditionRedactor(classified, redactor),
    );
    const when = { ...(cassette && { cassette }), ...spec.when };
    const conditionsJson = stringifyJson([when, spec.scenario]);
    if (redactor.redactText(conditionsJson, classified) !== conditionsJson) throw new Error(SECRET_IN_PATTERN_MESSAGE);
    const description =
      typeof spec.description === 'string' ? redactor.redactText(spec.description, classified) : undefined;
    const stub = { id: `wiremock-${computeDigest(conditionsJson).slice(0, 8)}`, ...spec, description, when };
    // Compiling the conditions throws if they are invalid, so that the stubs file always loads.
    new RequestMatcher(validateInput(stubSchema, stub).when ?? {}, NO_FILES_CONTEXT);
    return stub;
  };
}

function decompressResponse(response: BufferedResponse): BufferedResponse {
  if (!response.encoded) return response;
  if (response.headers.get('content-encoding') !== 'gzip') throw new Error('its body is compressed, and not with gzip');
  const body = joinParts(response.parts);
  const bytes = gunzipSync(body.bytes, { maxOutputLength: body.limits.decompressedSize });
  return { ...response, encoded: false, parts: [{ body: body.with(bytes), at: 0 }] };
}

function createConditionRedactor(classified: ClassifiedRequest, redactor: Redactor): ConditionRedactor {
  const secrets = classified.secrets.filter(isRealSecret);
  const isSensitiveName = (name: string): boolean =>
    isSecretName.field(name) || isSecretName.header(name.toLowerCase());
  return {
    redactEquality(value, name) {
      if (!name) return undefined;
      const redactedValue = redactor.redactText(value, classified);
      const isDetectedSecret = secrets.some(
        ({ field }) => field.value === value && field.name.toLowerCase() === name.toLowerCase(),
      );
      const isSecret = isDetectedSecret || redactedValue !== value || (value !== '' && isSecretName.field(name));
      if (!isSecret) return undefined;
      const fingerprint = createFingerprintPlaceholder(name, value);
      // A client that received a placeholder in a response sends it back, so the condition must accept that too.
      const isIssued = redactedValue.split(' ').some((word) => getIssueId(word));
      return isIssued ? { oneOf: [fingerprint, redactedValue] } : { equalTo: fingerprint };
    },
    assertNoSecret(text, name) {
      const isLikelySecret = (name.match(/[\w-]+/g) ?? []).some(isSensitiveName) && TOKEN_LIKE_TEXT.test(text);
      const containsFieldSecret =
        !name && secrets.some(({ location, value }) => location === 'field' && text.includes(value));
      if (isLikelySecret || containsFieldSecret) throw new Error(SECRET_IN_PATTERN_MESSAGE);
      return text;
    },
  };
}
