import { decodeBase64Text } from '../../exchange/encoding/base64.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { createPlaceholder, getIssueId, isWildcardPlaceholder } from '../placeholder.js';
import { SecretReplacer } from '../replacement/secret-replacer.js';
import { SecretScanner, WINDOW_LENGTH } from '../replacement/secret-scanner.js';
import type { Secret } from '../secret.js';

interface KnownSecret {
  /** Replaces the secret wherever it is repeated. */
  readonly placeholder: string;
  /** If `placeholder` is a wildcard, the placeholder from the first later field that was secret by its name. */
  namedPlaceholder?: string;
  /** Whether all the evidence so far is `guess`. */
  isGuess?: boolean;
  /**
   * The latest placeholders that responses issued for it, by `cassette\0name`, by `cassette`, and by `ANY_CASSETTE`.
   */
  issuedPlaceholders?: Map<string, string>;
}

export type SecretValue = Pick<Secret, 'name' | 'value' | 'location' | 'isFieldOnly' | 'isBase64'> &
  Partial<Pick<Secret, 'evidence'>>;

/** Each signed request adds a secret, so the older half is evicted at this size. */
const MAX_KNOWN_SECRETS = 50_000;
/** Redacting a shorter value everywhere would corrupt unrelated data. */
const MIN_PINNED_LENGTH = 4;
const ANY_CASSETTE = '\0';

/** The secrets that this run has seen. They are stored only in memory. */
export class KnownSecrets {
  #secrets = new Map<string, KnownSecret>();
  #searchableValues: string[] = [];
  #scanner = new SecretScanner();
  #indexedCount = 0;
  readonly #pinnedSecrets = new Map<string, KnownSecret>();
  /** Whether a live response has issued a secret, which clients then send in place of its placeholder. */
  hasIssued = false;

  has(value: string): boolean {
    return this.#secrets.has(value);
  }

  /** @param isSearchable whether to redact the secret outside its own field too */
  add(secret: SecretValue, placeholder: string, isSearchable = true): void {
    if (this.updateEvidence(secret)) return;
    if (this.#secrets.size >= MAX_KNOWN_SECRETS) this.#evictOlderHalf();
    for (const value of listSecretForms(secret)) {
      if (this.#secrets.has(value)) continue;
      this.#secrets.set(value, { placeholder, isGuess: secret.evidence === 'guess' });
      if (isSearchable && isDistinctive(value, secret)) this.#searchableValues.push(value);
    }
  }

  /** If the secret is known, updates its evidence and returns `true`. */
  updateEvidence({ name, value, evidence }: SecretValue): boolean {
    const entry = this.#secrets.get(value);
    if (!entry) return false;
    if (evidence !== 'guess') entry.isGuess = false;
    if (evidence === 'name' && isWildcardPlaceholder(entry.placeholder))
      entry.namedPlaceholder ??= createPlaceholder(name);
    return true;
  }

  isGuess(value: string): boolean {
    return this.#secrets.get(value)?.isGuess ?? true;
  }

  /** Whether the client had `value` before any response issued it. On replay it then has a dummy, not a placeholder. */
  isClientOwned(value: string): boolean {
    const entry = this.#secrets.get(value);
    return !!entry && !getIssueId(entry.placeholder);
  }

  /**
   * Adds a value that the user marked as secret. It is never evicted, and is redacted even if it is not distinctive.
   */
  addPinned(value: string, placeholder: string): void {
    if (this.#pinnedSecrets.has(value) || value.length < MIN_PINNED_LENGTH) return;
    this.#pinnedSecrets.set(value, { placeholder });
    this.#secrets.set(value, { placeholder });
    this.#searchableValues.push(value);
  }

  /** Records that a response issued `secret`, which must already have been added, as `placeholder`. */
  trackIssued(secret: SecretValue, placeholder: string, cassette: string): void {
    this.hasIssued = true;
    for (const form of listSecretForms(secret)) {
      const entry = this.#secrets.get(form);
      if (!entry) continue;
      entry.issuedPlaceholders ??= new Map();
      entry.issuedPlaceholders
        .set(cassette, placeholder)
        .set(`${cassette}\0${secret.name}`, placeholder)
        .set(ANY_CASSETTE, placeholder);
    }
  }

  /** Returns the placeholder that a client has on replay in place of `value`, if a response issued it. */
  getIssuedPlaceholder(value: string, cassette: string, name = ''): string | undefined {
    const issuedPlaceholders = this.#secrets.get(value)?.issuedPlaceholders;
    return (
      issuedPlaceholders?.get(`${cassette}\0${name}`) ??
      issuedPlaceholders?.get(cassette) ??
      issuedPlaceholders?.get(ANY_CASSETTE)
    );
  }

  getPlaceholder(value: string, cassette: string): string | undefined {
    const placeholder = this.#secrets.get(value)?.placeholder;
    if (placeholder && isWildcardPlaceholder(placeholder)) return placeholder;
    return this.getIssuedPlaceholder(value, cassette) ?? placeholder;
  }

  /** Like `getPlaceholder`, but never returns a wildcard: only an issued placeholder or one from a field's name. */
  getNamedPlaceholder(value: string, cassette: string): string | undefined {
    const entry = this.#secrets.get(value);
    if (!entry) return undefined;
    const namedPlaceholder = isWildcardPlaceholder(entry.placeholder) ? entry.namedPlaceholder : entry.placeholder;
    return this.getIssuedPlaceholder(value, cassette) ?? namedPlaceholder;
  }

  /** Returns a replacer for content that has no associated live request. */
  createReplacer(cassette = ''): SecretReplacer {
    const { scanner } = this;
    return new SecretReplacer(
      scanner,
      (value) => this.getPlaceholder(value, cassette) ?? createPlaceholder(''),
      () => scanner,
    );
  }

  /** Indexes new secrets lazily, since a run in which every request is replayed never needs the scanner. */
  get scanner(): SecretScanner {
    for (const value of this.#searchableValues.slice(this.#indexedCount)) this.#scanner.add(value);
    this.#indexedCount = this.#searchableValues.length;
    return this.#scanner;
  }

  #evictOlderHalf(): void {
    this.#secrets = new Map([...this.#pinnedSecrets, ...[...this.#secrets].slice(MAX_KNOWN_SECRETS / 2)]);
    this.#searchableValues = this.#searchableValues.filter((value) => this.#secrets.has(value));
    this.#scanner = new SecretScanner();
    this.#indexedCount = 0;
  }
}

/** Returns a secret's value, its decoded forms, and the credentials inside it. */
export function listSecretForms({ value, location, isBase64 }: SecretValue): string[] {
  const forms = [value];
  const decodedText = isBase64 && decodeBase64Text(value);
  if (decodedText) forms.push(decodedText);
  if (location === 'cookie') forms.push(decodePercent(value));
  if (location === 'header') {
    forms.push(...extractBasicCredentials(value));
    // OAuth 1, Digest and AWS signatures send their credentials as parameters.
    for (const [, parameterValue = ''] of value.matchAll(/(?:token|signature|response|credential)="?([^\s",/]+)/gi))
      forms.push(decodePercent(parameterValue));
  }
  // The strings are copied, since V8 retains an entire body for as long as a slice of it is referenced.
  return structuredClone(forms);
}

/** Returns the password of Basic credentials, and the user name if it is an API key with a dummy or empty password. */
function extractBasicCredentials(value: string): string[] {
  if (!/^[\w+/]+=*$/.test(value)) return [];
  const decodedText = Buffer.from(value, 'base64').toString();
  const [, user = '', password = ''] = /^([ -9;-~]*):([^\p{C}\ufffd]*)$/u.exec(decodedText) ?? [];
  const credentials = password.length < 2 ? [password, user] : [password];
  return credentials.filter((credential) => credential !== '');
}

/** Whether `value` is so unlikely to occur by chance that it can be redacted anywhere. */
export function isDistinctive(value: string, { name, location, isFieldOnly }: SecretValue): boolean {
  if (isFieldOnly) return false;
  if (value.length >= 16) return true;
  const isWordOrNumber = /^([A-Za-z][a-z]*|[A-Z]+|\d{0,11})$/.test(value);
  if (value.length < WINDOW_LENGTH || isWordOrNumber) return false;
  if (location !== 'cookie') return true;
  // Cookies also contain settings, such as `us-east-1`, so the name or the value must look like a credential.
  return /sess|sid|token|auth|csrf|xsrf|key|secret/i.test(name) || /^(?=.*\d)(?=.*[a-z])[a-z\d]{10,}$/i.test(value);
}
