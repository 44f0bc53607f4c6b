import { Body } from '../exchange/body.js';
import type { Field } from '../exchange/field.js';
import { isArray, isJsonObject, type JsonObject, mapValues, toText } from '../exchange/json-values.js';
import type { Message, Request } from '../exchange/request.js';
import { type BufferedResponse, getResponseMessages } from '../exchange/response.js';
import type { Environment } from '../input/environment.js';
import { findEmbeddedSecrets } from './detection/embedded-secrets.js';
import { findEnvironmentSecrets } from './detection/environment.js';
import { canContainSecrets, findResponseSecrets } from './detection/find-secrets.js';
import {
  createFingerprintPlaceholder,
  createPlaceholder,
  createWildcardPlaceholder,
  getIssueId,
  type Issuer,
  isWildcardPlaceholder,
  toHashedPlaceholder,
  toNumberPlaceholder,
} from './placeholder.js';
import { createReplacementEdits, isNumber, type Replacement, toTypedPlaceholder } from './replacement/edits.js';
import { SecretReplacer } from './replacement/secret-replacer.js';
import { SecretScanner } from './replacement/secret-scanner.js';
import { isMasked, isRealSecret, type ScannedRequest, type Secret } from './secret.js';
import { isDistinctive, KnownSecrets, listSecretForms, type SecretValue } from './tracking/known-secrets.js';
import { type AmbiguousField, UnredactedValues } from './tracking/unredacted-values.js';
import { replaceDummyValues } from './variants/dummy-values.js';

/**
 * Called for each guessed secret that is redacted from a request.
 * Returns whether `placeholder` should match only `value`.
 */
export type HashingPolicy = (placeholder: string, value: string) => boolean;

/** Replaces secrets with placeholders, in their own fields and wherever else they occur in the run. */
export class Redactor {
  readonly unredactedValues = new UnredactedValues();
  readonly #knownSecrets = new KnownSecrets();
  /** The subset of `#knownSecrets` that the user has explicitly marked as secret. */
  readonly #markedSecrets = new KnownSecrets();
  readonly #environmentSecrets: readonly SecretValue[];

  constructor(environment: Environment = {}) {
    this.#environmentSecrets = findEnvironmentSecrets(environment);
    for (const secret of this.#environmentSecrets)
      this.#knownSecrets.add(secret, createWildcardPlaceholder(secret.name));
  }

  /** Whether clients may be sending real secrets where the recordings contain issued placeholders. */
  get hasIssued(): boolean {
    return this.#knownSecrets.hasIssued;
  }

  /** The fields that could not be classified with confidence, for the user to resolve. */
  get ambiguousFields(): AmbiguousField[] {
    return this.unredactedValues
      .listAmbiguousFields((value) => this.#knownSecrets.has(value))
      .map((field) => ({ ...field, selector: this.redactKnownSecrets(field.selector) }));
  }

  /** Adds a request's secrets to the known secrets, so that they are redacted if a later exchange repeats them. */
  learnSecrets({ secrets, request }: ScannedRequest): void {
    for (const secret of secrets) {
      if (this.#knownSecrets.updateEvidence(secret) || !this.#shouldRedact(secret)) continue;
      const isSearchable = !isAlsoUserName(secret, request);
      const exposedPlaceholder = isSearchable ? this.unredactedValues.markExposed(secret, request.cassette) : undefined;
      this.#knownSecrets.add(secret, exposedPlaceholder ?? createDefaultPlaceholder(secret), isSearchable);
      if (exposedPlaceholder && getIssueId(exposedPlaceholder))
        this.#knownSecrets.trackIssued(secret, exposedPlaceholder, request.cassette);
    }
  }

  /** Starts to track the unredacted values of a request that may be saved, and of its response. */
  trackRequest(live: ScannedRequest, issuer: Issuer): void {
    this.unredactedValues.trackRequest(live, issuer);
    for (const secret of live.secrets) this.#trackGuess(secret);
  }

  /** Adds a secret from the configuration. If `isMarked` is true, it is redacted even if it is an ordinary word. */
  registerSecret(name: string, value: string, isMarked: boolean): void {
    const placeholder = createPlaceholder(name);
    if (isMarked) {
      this.#knownSecrets.addPinned(value, placeholder);
      this.#markedSecrets.addPinned(value, placeholder);
    } else {
      this.#knownSecrets.add({ name, value, location: 'field' }, placeholder);
    }
  }

  /** Redacts a request for storage or display. Call `learnSecrets` first. */
  redactRequest(live: ScannedRequest, shouldHash?: HashingPolicy): Request {
    if (live.secrets.length === 0 && !this.#knownSecrets.scanner.canMatchRequest(live.request)) return live.request;
    const edits = createReplacementEdits(this.#getRequestReplacements(live, shouldHash), 'request');
    return this.#createReplacer(live, [], shouldHash).redactRequest(live.request, edits, getPathFields(live));
  }

  /** Returns the request as it would have been stored if its dummy credentials were real secrets. */
  replaceDummyValues(live: ScannedRequest): Request {
    const placeholders = indexByValue(this.#getRequestReplacements(live).filter(({ secret }) => isMasked(secret)));
    return replaceDummyValues(
      live,
      (value) => placeholders.get(value) ?? this.#knownSecrets.getNamedPlaceholder(value, live.request.cassette),
    );
  }

  /** Adds the secrets in one response message to the known secrets, and returns them with their placeholders. */
  learnIssuedSecrets(message: Message, live: ScannedRequest, issuer: Issuer): Replacement[] {
    let requestPlaceholders: Map<string, string> | undefined;
    const getRequestPlaceholder = (value: string): string | undefined => {
      requestPlaceholders ??= indexByValue(this.#getRequestReplacements(live));
      return requestPlaceholders.get(value);
    };
    return this.#findResponseSecrets(message, live, issuer).map((secret) => {
      // Two cookies that both have the value `1` are different secrets.
      const id = isDistinctive(secret.value, secret) ? secret.value : `${secret.name}\0${secret.value}`;
      const placeholder =
        issuer.placeholders.get(id) ??
        getRequestPlaceholder(secret.value) ??
        this.#findEchoedPlaceholder(secret, issuer.request) ??
        this.#issuePlaceholder(secret, id, issuer, live.request.cassette);
      return { secret, placeholder };
    });
  }

  /** Redacts a response for storage. */
  redactResponse(response: BufferedResponse, live: ScannedRequest, issuer: Issuer): BufferedResponse {
    const replacements = getResponseMessages(response).flatMap((message) =>
      this.learnIssuedSecrets(message, live, issuer),
    );
    return this.#createReplacer(live, replacements).redactResponse(
      response,
      createReplacementEdits(replacements, 'response'),
    );
  }

  /** Redacts a response or a message for display. Unlike `redactResponse`, it issues no placeholders. */
  redactForDisplay({ headers, body }: Message, live: ScannedRequest): Message {
    const shouldSearchBody = canContainSecrets(body, live.rule);
    const secrets = this.#findResponseSecrets({ headers, body: shouldSearchBody ? body : Body.EMPTY }, live);
    const replacements = secrets.map((secret): Replacement => {
      const placeholder = createPlaceholder(secret.name);
      this.#knownSecrets.add(secret, placeholder, !isEchoedCookie(secret, live.request));
      const issuedPlaceholder = this.#knownSecrets.getIssuedPlaceholder(secret.value, live.request.cassette);
      return { secret, placeholder: issuedPlaceholder ?? placeholder };
    });
    if (replacements.length === 0 && this.#knownSecrets.scanner.maxNeedleLength === 0) return { headers, body };
    const edits = createReplacementEdits(replacements, 'response');
    const replacer = this.#createReplacer(live, replacements);
    return {
      headers: replacer.redactHeaders(edits.applyToHeaders(headers)),
      body: replacer.redactBody(shouldSearchBody ? edits.applyToBody(body) : body),
    };
  }

  /** Redacts text that belongs to no request. */
  redactKnownSecrets(text: string): string {
    return this.#knownSecrets.createReplacer().redactText(text);
  }

  /**
   * Redacts only the marked secrets in user-supplied `values`, so that the result can be edited and submitted again.
   */
  redactMarkedSecrets(values: JsonObject): JsonObject {
    const redactValue = (value: unknown): unknown => {
      if (isArray(value)) return value.map(redactValue);
      if (isJsonObject(value)) return mapValues(value, redactValue);
      const text = this.#markedSecrets.createReplacer().redactText(toText(value));
      return text === toText(value) ? value : text;
    };
    return this.#markedSecrets.scanner.maxNeedleLength === 0 ? values : mapValues(values, redactValue);
  }

  /** Redacts an upstream's base URL for storage. The URL of a webhook or a bot contains its credential. */
  redactBaseUrl(url: string): string {
    for (const secret of findEmbeddedSecrets(url, 'request').filter(isRealSecret))
      this.#knownSecrets.add({ ...secret, location: 'path' }, createWildcardPlaceholder(secret.name));
    return this.redactKnownSecrets(url);
  }

  redactTarget(live: ScannedRequest): string {
    const edits = createReplacementEdits(this.#getRequestReplacements(live), 'request');
    return this.redactText(edits.applyToTarget(live.request, getPathFields(live)), live);
  }

  /** Redacts text about the request `live`, such as an error message. */
  redactText(text: string, live: ScannedRequest): string {
    return this.#createReplacer(live).redactText(text);
  }

  /** False for a placeholder, an empty value, and a guess that the run has shown to be data. */
  #shouldRedact(secret: Secret): boolean {
    if (!isRealSecret(secret)) return false;
    return secret.evidence !== 'guess' || this.#knownSecrets.has(secret.value) || !this.unredactedValues.isData(secret);
  }

  #issuePlaceholder(secret: Secret, id: string, issuer: Issuer, cassette: string): string {
    let placeholder = issuer.issue(id, secret.name);
    if (isNumber(secret.field)) {
      placeholder = toNumberPlaceholder(placeholder);
      issuer.placeholders.set(id, placeholder);
    }
    const isSearchable = !isEchoedCookie(secret, issuer.request);
    if (isSearchable && !this.#knownSecrets.has(secret.value))
      this.unredactedValues.markExposed(secret, cassette, placeholder);
    this.#knownSecrets.add(secret, placeholder, isSearchable);
    this.#knownSecrets.trackIssued(secret, placeholder, cassette);
    this.#trackGuess(secret);
    return placeholder;
  }

  #trackGuess(secret: Secret): void {
    if (secret.evidence === 'guess' && this.#shouldRedact(secret) && this.#knownSecrets.isGuess(secret.value))
      this.unredactedValues.trackGuess(secret);
  }

  #findResponseSecrets(message: Message, live: ScannedRequest, issuer?: Issuer): Secret[] {
    const secrets = findResponseSecrets(message, live, issuer && this.unredactedValues.createListener(issuer, true));
    return secrets.filter((secret) => this.#shouldRedact(secret));
  }

  /**
   * Returns the existing placeholder if the response only repeats a secret from the request or one
   * that the client owns.
   */
  #findEchoedPlaceholder(secret: Secret, { target, body, cassette }: Request): string | undefined {
    const placeholder = this.#knownSecrets.getPlaceholder(secret.value, cassette);
    if (!placeholder) return undefined;
    const isClientSecret = !isMasked(secret) && this.#knownSecrets.isClientOwned(secret.value);
    const isEchoed = isClientSecret || target.includes(placeholder) || body.text?.value.includes(placeholder);
    return isEchoed ? placeholder : undefined;
  }

  #getRequestReplacements(live: ScannedRequest, shouldHash?: HashingPolicy): Replacement[] {
    return live.secrets
      .filter((secret) => this.#shouldRedact(secret))
      .map((secret) => ({
        secret,
        placeholder: this.#applyHashing(this.#getPlaceholder(live, secret), secret.value, shouldHash),
      }));
  }

  #getPlaceholder({ request, keyedSecrets }: ScannedRequest, secret: Secret): string {
    const { name, value } = secret;
    const canBeIssued = isMasked(secret) || !this.#knownSecrets.isClientOwned(value);
    const issuedPlaceholder = canBeIssued
      ? this.#knownSecrets.getIssuedPlaceholder(value, request.cassette, name)
      : undefined;
    if (issuedPlaceholder) return issuedPlaceholder;
    return keyedSecrets?.has(secret) ? createFingerprintPlaceholder(name, value) : createDefaultPlaceholder(secret);
  }

  #applyHashing(placeholder: string, value: string, shouldHash: HashingPolicy | undefined): string {
    if (!shouldHash) return placeholder;
    const isGuess = isWildcardPlaceholder(placeholder) && this.#knownSecrets.isGuess(value);
    return isGuess && shouldHash(placeholder, value) ? toHashedPlaceholder(placeholder, value) : placeholder;
  }

  /**
   * A secret is named after its field in `live` if it has one,
   * so that placeholders do not depend on the order of tests.
   */
  #createReplacer(
    live: ScannedRequest,
    responseReplacements: readonly Replacement[] = [],
    shouldHash?: HashingPolicy,
  ): SecretReplacer {
    const getPlaceholder = (value: string): string => {
      const requestSecret = live.secrets.find((secret) => secret.value === value);
      const placeholder = requestSecret
        ? this.#getPlaceholder(live, requestSecret)
        : this.#knownSecrets.getPlaceholder(value, live.request.cassette);
      // Every occurrence in a response gets the placeholder type of the secret's own field, so that they remain equal.
      const responseSecret = responseReplacements.find(({ secret }) => secret.value === value)?.secret;
      if (responseSecret && placeholder) return toTypedPlaceholder(responseSecret, placeholder);
      return this.#applyHashing(placeholder ?? createPlaceholder(''), value, shouldHash);
    };
    const createLargeBodyScanner = (): SecretScanner => {
      const scanner = new SecretScanner();
      const exchangeSecrets = [...live.secrets, ...responseReplacements.map(({ secret }) => secret)];
      for (const secret of [
        ...exchangeSecrets.filter((secret) => this.#shouldRedact(secret)),
        ...this.#environmentSecrets,
      ]) {
        for (const value of listSecretForms(secret)) if (isDistinctive(value, secret)) scanner.add(value);
      }
      return scanner;
    };
    return new SecretReplacer(this.#knownSecrets.scanner, getPlaceholder, createLargeBodyScanner);
  }
}

const createDefaultPlaceholder = (secret: Secret): string =>
  isMasked(secret) ? createPlaceholder(secret.name) : createWildcardPlaceholder(secret.name);

/** Maps each secret value to the placeholder of its first replacement. */
const indexByValue = (replacements: readonly Replacement[]): Map<string, string> =>
  new Map(replacements.toReversed().map(({ secret, placeholder }) => [secret.value, placeholder]));

function getPathFields({ captures, secrets }: ScannedRequest): readonly Field[] {
  if (secrets.length === 0) return captures;
  return [...captures, ...secrets.flatMap(({ field, location }) => (location === 'path' ? field : []))];
}

/**
 * Whether `secret` is a cookie that repeats a value from the request, such as a user name,
 * which is not secret elsewhere.
 */
function isEchoedCookie(secret: Secret, { target, body }: Request): boolean {
  if (secret.location !== 'cookie') return false;
  const scanner = new SecretScanner();
  for (const value of listSecretForms(secret)) scanner.add(value);
  return scanner.find(`${target} ${body.text?.value ?? ''}`).length > 0;
}

/** The password of a test account often equals its user name, which must not be redacted elsewhere. */
function isAlsoUserName({ field: secretField, value, location }: Secret, { query, body }: Request): boolean {
  const isUserName = (field: Field): boolean =>
    field !== secretField && field.value === value && /^(user(_?name)?|login|email)$/i.test(field.name);
  const containsUserName = (field: Field): boolean => isUserName(field) || field.children.some(containsUserName);
  return location === 'field' && (containsUserName(query) || containsUserName(body.document.root));
}
