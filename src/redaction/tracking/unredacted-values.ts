import { copyString } from '../../exchange/caching/memoize.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { findSecrets, type UnredactedListener } from '../detection/find-secrets.js';
import { findPathKey, PATH_KEY_SELECTOR } from '../detection/path-key.js';
import { createIssuedPlaceholder, createWildcardPlaceholder, type Issuer } from '../placeholder.js';
import { normalizeName } from '../rules/predicates.js';
import type { Verdict } from '../rules/table.js';
import type { ScannedRequest, Secret } from '../secret.js';
import { isDistinctive, KnownSecrets, listSecretForms } from './known-secrets.js';
import {
  extractCandidateTokens,
  ObservationIndex,
  type ObservedExchange,
  type ValueObservation,
} from './observation-index.js';

/** A field that may or may not be a secret. `wsrec check` prints these members as JSON. */
export interface AmbiguousField {
  readonly selector: string;
  /** The operation pattern under which `selector` must be configured. */
  readonly route?: string;
  readonly isRedacted: boolean;
}

/** What has been observed in one exchange so far. */
interface ExchangeState {
  readonly source: ObservedExchange;
  readonly seenTokens: Set<string>;
  readonly ordinals: Map<string, number>;
}

const MAX_AMBIGUOUS_FIELDS = 200;

/**
 * Tracks the values that a recording run has not redacted. They are evidence in both directions: a value that first
 * appeared as a page token or a name is data, and one that is later sent as a credential must be redacted from the
 * files that are already saved.
 */
export class UnredactedValues {
  /** The secrets that appeared unredacted before they were detected. */
  readonly exposedSecrets = new KnownSecrets();
  readonly #observations = new ObservationIndex();
  readonly #exchanges = new WeakMap<Issuer, ExchangeState>();
  readonly #exposedExchanges = new Set<ObservedExchange>();
  /** By selector. An unredacted field also has its latest value. */
  readonly #ambiguousFields = new Map<string, AmbiguousField & { readonly value?: string }>();

  /** Starts to track an exchange, which is identified by its `issuer`. */
  trackRequest({ request, rule, captures }: ScannedRequest, issuer: Issuer): void {
    if (!this.#exchanges.has(issuer))
      this.#exchanges.set(issuer, { source: { seed: '' }, seenTokens: new Set(), ordinals: new Map() });
    const key = findPathKey(request.path);
    // A segment that the run has already seen is a resource id, not an API key.
    const isNew = !!key && this.#observations.find(key.value).length === 0;
    for (const segment of request.path.split('/'))
      this.#trackValue(issuer, '', decodePercent(segment), undefined, false);
    findSecrets(request, rule, captures, { onUnredacted: this.createListener(issuer, false) });
    if (key && isNew && !captures.some(({ start }) => start === key.start))
      this.#addAmbiguousField(PATH_KEY_SELECTOR, false, key.value, key.route);
  }

  /** Returns `undefined` unless `trackRequest` has been called with `issuer`. */
  createListener(issuer: Issuer, isInResponse: boolean): UnredactedListener | undefined {
    if (!this.#exchanges.has(issuer)) return undefined;
    return ({ name, value }, verdict, getSelector) => {
      if (verdict === 'ambiguous') this.#addAmbiguousField(getSelector(), false, value);
      this.#trackValue(issuer, name, value, verdict, isInResponse);
    };
  }

  /** Marks as data the `values` that a recording lists as generated. */
  trackGeneratedValues(values: readonly string[]): void {
    for (const text of values.filter((value) => this.#observations.find(value).length === 0))
      this.#observations.add({ text, name: '', ordinal: 0, kind: 'data', isInResponse: false, source: { seed: '' } });
  }

  trackGuess({ selector, route }: Secret): void {
    this.#addAmbiguousField(selector, true, undefined, route);
  }

  trackSavedFile(issuer: Issuer, file: string | undefined): void {
    const state = this.#exchanges.get(issuer);
    if (state) state.source.file = file;
  }

  /** Whether the first occurrence of a guessed secret shows that it is data. */
  isData({ name, value, isFieldOnly }: Secret): boolean {
    if (isFieldOnly) return false;
    const kind = this.#observations.find(value)[0]?.kind;
    return kind === 'cursor' || (kind === 'data' && /_(key|id|session)$/.test(normalizeName(name)));
  }

  /**
   * If the newly detected `secret` has appeared unredacted, marks those exchanges and returns its placeholder in them.
   *
   * @param issuedPlaceholder the placeholder that a response is issuing for `secret`
   */
  markExposed(secret: Secret, cassette: string, issuedPlaceholder?: string): string | undefined {
    const observations = listSecretForms(secret).flatMap((value) =>
      isDistinctive(value, secret) ? this.#observations.find(value) : [],
    );
    const [firstObservation] = observations;
    // A cookie may repeat an id or a name, which is not a secret elsewhere.
    if (!firstObservation || (secret.location === 'cookie' && firstObservation.kind !== 'unknown')) return undefined;
    const text = issuedPlaceholder ?? createExposedPlaceholder(firstObservation, secret);
    this.exposedSecrets.add(secret, text);
    if (firstObservation.isInResponse) this.exposedSecrets.trackIssued(secret, text, cassette);
    for (const { source } of observations) this.#exposedExchanges.add(source);
    return text;
  }

  /** Whether a secret has been exposed since the last call to `takeExposedFiles`. */
  get hasExposedSecrets(): boolean {
    return this.#exposedExchanges.size > 0;
  }

  /** Returns the saved files that contain a secret exposed since the last call. */
  takeExposedFiles(): Set<string> {
    const files = new Set([...this.#exposedExchanges].flatMap(({ file }) => file ?? []));
    this.#exposedExchanges.clear();
    return files;
  }

  /** @param isSecret whether a value has since been confirmed as a secret, in which case its field is omitted */
  listAmbiguousFields(isSecret: (value: string) => boolean): AmbiguousField[] {
    return [...this.#ambiguousFields.values()]
      .filter(({ value }) => value === undefined || !isSecret(value))
      .map(({ selector, route, isRedacted }) => ({ selector, ...(route && { route }), isRedacted }));
  }

  #addAmbiguousField(selector: string | undefined, isRedacted: boolean, value?: string, route?: string): void {
    if (selector && this.#ambiguousFields.size < MAX_AMBIGUOUS_FIELDS)
      this.#ambiguousFields.set(`${isRedacted} ${selector} ${route}`, {
        selector,
        route,
        isRedacted,
        value: value && copyString(value),
      });
  }

  #trackValue(issuer: Issuer, name: string, value: string, verdict: Verdict | undefined, isInResponse: boolean): void {
    const state = this.#exchanges.get(issuer);
    if (!state) return;
    const { source, seenTokens, ordinals } = state;
    const kind = getObservationKind(verdict, isInResponse);
    for (const token of extractCandidateTokens(value)) {
      if (seenTokens.has(token)) continue;
      seenTokens.add(token);
      const ordinal = ordinals.get(name) ?? 0;
      if (isInResponse) {
        ordinals.set(name, ordinal + 1);
        source.seed ||= issuer.getSeed();
      }
      this.#observations.add({ text: copyString(token), name: copyString(name), ordinal, kind, isInResponse, source });
    }
  }
}

function getObservationKind(verdict: Verdict | undefined, isInResponse: boolean): ValueObservation['kind'] {
  if (verdict === 'cursor' || verdict === 'data') return verdict;
  return isInResponse ? 'unknown' : 'data';
}

/**
 * A secret that first appeared in a response was issued by it.
 * Otherwise the client owns it, and sends a dummy on replay.
 */
const createExposedPlaceholder = ({ isInResponse, source, name, ordinal }: ValueObservation, secret: Secret): string =>
  isInResponse
    ? createIssuedPlaceholder(source.seed, name || secret.name, `later ${ordinal}`)
    : createWildcardPlaceholder(secret.name);
