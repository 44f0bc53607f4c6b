import { decodeBase64Text } from '../../exchange/encoding/base64.js';
import { EMBEDDING_SYNTAXES, type EmbeddingSyntax } from './embedding-syntaxes.js';
import {
  allOf,
  anyOf,
  type FieldPredicate,
  hasAncestor,
  hasName,
  hasPath,
  hasSibling,
  hasValue,
  isInList,
  isInLoginResponse,
  isInResponse,
  matchName,
  matchSuffix,
  matchWord,
  type NameLocation,
  normalizeName,
  not,
} from './predicates.js';
import {
  isInAuthMessage,
  isJsonRpcPassword,
  isXmlRpcLoginResult,
  isXmlRpcMember,
  isXmlRpcPassword,
} from './rpc-predicates.js';
import { isGeneratedName, isPasswordLike, isRandomLike, isUuid } from './value-heuristics.js';
import { PATH_FORMATS, TOKEN_FORMATS } from './vendors.js';

/**
 * - `secret`: the field and its descendants are redacted, regardless of their values.
 * - `vault`: like `secret`, but a descendant may be an ordinary setting, which is then not redacted elsewhere.
 * - `likely`: redacted because of how its value looks, and reported for the user to confirm.
 * - `ambiguous`: saved unredacted, and reported.
 * - `data`: saved unredacted, even if the run later sends the value as a `key` or an id.
 * - `cursor`: a pagination token, which remains data under any name whose verdict is not `secret`.
 */
export type Verdict = 'secret' | 'vault' | 'likely' | 'ambiguous' | 'data' | 'cursor';

export interface Row {
  readonly verdict: Verdict;
  /** Matches the result of `normalizeName`. */
  readonly name: RegExp;
  /** Restricts the row to one location. */
  readonly location?: NameLocation;
  readonly when?: FieldPredicate;
  /** Clients decode the value as base64, even if it does not look like base64. */
  readonly isBase64?: boolean;
  /** The name for the placeholder, if the field's name is not descriptive. */
  readonly secretName?: string;
}

const PASSWORD_NAMES = matchSuffix(`
  pass_word passwd pass_phrase password_confirmation secret client_secret client_assertion api_key private_key
  secret_key secret_access_key access_token refresh_token id_token auth_token session_token oauth_token
  oauth_signature x_amz_signature x_amz_credential x_amz_security_token x_goog_signature x_goog_credential
  awsaccess_key_id binary_security_token`);
/** `has_password` is a flag and `reset_password` a link. */
const PASSWORD_METADATA_NAMES =
  /_(has|is|no|needs?|requires?|uses?|allows?|show|hide|enable|reset|change|forgot|top)_(password|secret|api_key)$/;
const CREDENTIAL_HEADERS = matchSuffix(`
  authorization authentication auth token jwt credential credentials signature session session_id access_key
  app_key application_key auth_key client_key functions_key license_key master_key subscription_key
  macaroon honeycomb_team`);
const CREDENTIAL_KEYS = matchSuffix(`
  (access|account|admin|app|application|auth|client|consumer|decryption|developer|encryption|hmac|ingest|ingestion)_key
  (instrumentation|integration|licen[cs]e|master|merchant|routing|sdk|security|server|service|session|shared)_key
  (signing|stream|subscription|transaction|user|webhook|write|ws|hapi|acc|ad|pass)_key api_keys (private|client)_key_data
  access_licen[cs]e_number`);
const CREDENTIAL_NAMES = matchSuffix(`
  token jwt bearer auth authorization credentials? ticket secret_id secret_value
  jsessionid phpsessid sessid api_signature api_sig appsecret_proof pat macaroon`);
const SESSION_NAMES = matchSuffix('session session_id (login|logon|authenticate)_(return|result)');
const PAGING_WORDS = `
  page paging pagination next prev previous continuation continue cursor marker offset scroll sync delta resume
  resumption forward backward start starting after before since skip sequence change`;
const PAGING_NAMES = matchWord(PAGING_WORDS);
/** Compound names such as `wstoken` and `appsecret`, which `normalizeName` cannot split. */
const COMPOUND_NAMES = matchSuffix('[a-z]+(token|secret)');
const IDENTIFIER_NAMES = matchSuffix(`
  id ids uuid guid name sha hash digest checksum etag commit revision version arn address fingerprint
  (public|pub|publishable|site|idempotency|partition|row|sort|range|hash|cache|object|dedup|surrogate|socket)_key
  (idempotency|lock|lease|request|device|push|task)_token`);

const isRandom: FieldPredicate = ({ field }) => isRandomLike(field.value);
const isUnpredictable: FieldPredicate = ({ field }) => isRandomLike(field.value) && !isGeneratedName(field.value);
const isShortRandom: FieldPredicate = ({ field }) => isRandomLike(field.value, 8);
const hasUuidValue: FieldPredicate = ({ field }) => isUuid(field.value);
const hasPasswordValue: FieldPredicate = ({ field }) => isPasswordLike(field.value);

/** In a JSON Schema or an OpenAPI document, a `password` member only describes a password. */
const isSchemaDefinition: FieldPredicate = ({ field }) =>
  field.kind === 'object' && field.getChild('type')?.value === 'string' && !field.getChild('value');
const isKubernetesSecret: FieldPredicate = anyOf(
  ({ parents }) => parents.some((parent) => /^Secret(List)?$/.test(parent.getChild('kind')?.value ?? '')),
  allOf(hasPath(/\/namespaces\/[^/]+\/secrets(\/|$)/), ({ parents }) => parents.length === 1),
);
/**
 * The data of Vault's key-value engine. Version 2 nests it one level deeper, and both versions list paths under `keys`.
 */
const isVaultData: FieldPredicate = allOf(
  ({ field }) => field.kind === 'object' && !['data', 'keys', 'created_time'].some((name) => field.getChild(name)),
  anyOf(
    hasPath(/\/v1\/(secret|kv)[^/]*\/(?!metadata\/)/),
    ({ parents: [root, data] }) => data?.name === 'data' && !!root?.getChild('lease_duration'),
  ),
);
const isListPage = anyOf(
  hasAncestor(PAGING_NAMES),
  hasSibling(matchWord('has_more more truncated')),
  hasSibling(/./, ({ kind, children }) => kind === 'array' && children[0]?.kind === 'object'),
  hasSibling(matchName('items results data records rows entries values hits'), ({ kind }) => kind === 'array'),
);
/** The public ids of Twilio's and Stripe's objects. */
const OBJECT_ID = /^([A-Z][A-Za-z][\da-f]{32}$|cs_(test|live)_|iauth_)/;
const isBlockchainAddress = anyOf(
  hasValue(/^0x[\da-f]{40}$/i),
  allOf(hasValue(/^[1-9A-HJ-NP-Za-km-z]{32,44}$/), hasSibling(matchWord('chain decimals mint amount'))),
);
const isStorageKey = anyOf(
  hasSibling(matchName('value val bucket ttl namespace table')),
  hasPath(/\/(kv|caches?|objects?|store|storage|buckets?|blobs?|files?|locks?|flags?|uploads?)(\/|$)/i),
);
/** A protobuf `bytes` field is decoded to base64, which looks random even if the bytes are a readable name. */
const isGrpcTextBytes: FieldPredicate = ({ field, request }) => {
  const isGrpc = request?.headers.get('content-type')?.startsWith('application/grpc');
  const text = isGrpc ? decodeBase64Text(field.value) : undefined;
  return text !== undefined && !isRandomLike(text);
};
const isApiKeyListing = anyOf(
  hasAncestor(matchSuffix('(api|access|auth|license)_keys?')),
  allOf(isInResponse, hasAncestor(matchName('keys')), hasSibling(matchWord('name label description created'))),
  allOf(isInResponse, hasSibling(matchWord('scopes? permissions acl revoked last_used'))),
  allOf(
    isInResponse,
    hasPath(/(api|access|auth|license|list|regenerate|\/)[-_]?(keys?|tokens?)(\/[^/]*)?$/i),
    not(isStorageKey),
  ),
);
const isLoginEndpointResponse = allOf(
  isInResponse,
  hasPath(/\/(log_?[io]n|sign[-_]?in|authenticate|session|token)\/?$/i),
);
/** The `value` of a pair such as `{ "name": "DB_PASSWORD", "value": "…" }`. */
const isSecretPairValue = hasSibling(matchSuffix('name key'), ({ value }) => isSecretVariable(value));
const isFormLabel = anyOf(
  hasValue(/^(?=[^=:]{1,200}$)(?=.* ).*\bpassword\b/i),
  hasPath(/\/(locales?|i18n|l10n|translations?)\b/),
);
const isSignedUrl = hasSibling(matchWord('timestamp expires expiry nonce key policy client recv_window'));

/** A header such as `X-ClickHouse-Key`, in a request that also has `X-ClickHouse-User`. */
const isUserKeyHeader: FieldPredicate = ({ field, request, side }) =>
  side === 'request' && field.name.endsWith('-key') && !!request?.headers.get(field.name.replace(/key$/, 'user'));
const isPasswordMember = isXmlRpcMember(
  (name) => PASSWORD_NAMES.test(normalizeName(name)) && !PASSWORD_METADATA_NAMES.test(normalizeName(name)),
);
const isKeyValidationPath = hasPath(
  /[/.](auth|authenticate|log_?in|verify|validate|activate|ping)([-_]?key)?(\.json)?\/?$/i,
);
const COMMON_HEADERS = matchWord(`
  accept content if sec user_agent host origin referer soapaction target wsrec nonce request correlation
  trace traceparent tracestate span spanid traceid b3 baggage newrelic md5 sha\\d* checksum digest
  date time timestamp version invocation idempotency`);

/** The built-in rules for detecting secrets. */
export const SECRETS: {
  /** The first row that matches a field applies. */
  readonly rows: readonly Row[];
  /** For a request header that matches no row. It only reports the header as ambiguous, so replay skips it. */
  readonly otherHeader: Row;
  /** Fields that are data, even if a row's verdict on them or on an ancestor is `secret`. */
  readonly exemptions: readonly FieldPredicate[];
  readonly formats: { readonly tokens: typeof TOKEN_FORMATS; readonly paths: typeof PATH_FORMATS };
  readonly syntaxes: readonly EmbeddingSyntax[];
  /** An environment variable is a secret if its name matches `secret` and does not match `nonSecret`. */
  readonly variables: { readonly secret: RegExp; readonly nonSecret: RegExp };
} = {
  rows: [
    // Decided by name.
    { verdict: 'data', name: PASSWORD_METADATA_NAMES },
    {
      verdict: 'data',
      location: 'header',
      name: /^_access_control_|(page|next|continuation|cursor|sync|idempotency|lock)_?token$/,
    },
    { verdict: 'data', name: PASSWORD_NAMES, when: isSchemaDefinition },
    { verdict: 'secret', name: PASSWORD_NAMES },
    { verdict: 'secret', location: 'header', name: CREDENTIAL_HEADERS },
    { verdict: 'secret', location: 'parameter', name: matchName('signature sig') },
    {
      verdict: 'secret',
      location: 'field',
      name: matchName('token'),
      when: allOf(isInLoginResponse, not(isSchemaDefinition)),
    },

    // Decided by context.
    { verdict: 'vault', name: matchName('secret_string') },
    { verdict: 'secret', name: matchName('secret_binary'), isBase64: true },
    {
      verdict: 'secret',
      name: matchName('value'),
      when: hasSibling(matchName('type'), ({ value }) => value === 'SecureString'),
    },
    {
      verdict: 'secret',
      name: matchName('value'),
      when: hasSibling(matchName('id'), ({ value }) => /^https:.*\/secrets\//.test(value)),
    },
    { verdict: 'secret', name: matchName('token'), when: hasSibling(matchName('secret_access_key')) },
    {
      verdict: 'secret',
      name: matchName('plaintext'),
      when: allOf(isInResponse, hasSibling(matchName('key_id'))),
      isBase64: true,
    },
    {
      verdict: 'secret',
      name: matchName('signature_value'),
      when: hasAncestor(matchName('assertion response')),
      isBase64: true,
    },
    { verdict: 'secret', name: matchName('d p q dp dq qi k'), when: hasSibling(matchName('kty')) },
    { verdict: 'vault', name: matchName('data'), when: isKubernetesSecret, isBase64: true },
    { verdict: 'vault', name: matchName('string_data'), when: isKubernetesSecret },
    { verdict: 'vault', name: matchName('data'), when: isVaultData },
    {
      verdict: 'vault',
      name: matchName('payload'),
      when: hasPath(/\/secrets\/[^/]+(\/versions\/[^/]+:access|:addVersion)$/),
      isBase64: true,
    },
    {
      verdict: 'secret',
      location: 'field',
      name: matchName('assertion'),
      when: allOf(hasSibling(matchName('grant_type')), not(isSchemaDefinition)),
    },
    { verdict: 'secret', location: 'header', name: matchSuffix('key'), when: isUserKeyHeader },
    { verdict: 'secret', name: matchName('string value'), when: isXmlRpcPassword, secretName: 'password' },
    { verdict: 'secret', name: matchName('args'), when: isJsonRpcPassword, secretName: 'password' },
    { verdict: 'secret', name: matchName('string value'), when: isPasswordMember, secretName: 'password' },
    {
      verdict: 'secret',
      name: matchName('string value'),
      when: allOf(isXmlRpcLoginResult, isRandom),
      secretName: 'session',
    },
    { verdict: 'likely', name: matchName('params args data'), when: allOf(isInAuthMessage, isUnpredictable) },
    { verdict: 'likely', name: matchName('signature'), when: allOf(hasSibling(matchName('pwd password')), isRandom) },
    {
      verdict: 'likely',
      name: matchSuffix('value'),
      when: allOf(isSecretPairValue, anyOf(isRandom, hasPasswordValue)),
    },
    {
      verdict: 'likely',
      name: matchName('key key_string value'),
      when: allOf(isApiKeyListing, isRandom, not(isBlockchainAddress), not(hasSibling(matchName('key')))),
    },
    {
      verdict: 'likely',
      name: matchName('key'),
      when: allOf(hasAncestor(matchSuffix('auth authentication credentials? login')), isRandom),
    },
    {
      verdict: 'likely',
      name: matchName('result return sid handle'),
      when: allOf(isLoginEndpointResponse, isUnpredictable),
    },
    {
      verdict: 'likely',
      name: matchName('id'),
      when: allOf(isLoginEndpointResponse, hasSibling(matchName('ttl')), isUnpredictable),
    },
    { verdict: 'likely', name: matchName('client_token'), when: allOf(hasAncestor(matchName('auth')), isRandom) },
    { verdict: 'likely', name: matchSuffix('(primary|secondary)_key'), when: hasValue(/^[A-Za-z\d+/]{42,}=$/) },
    { verdict: 'likely', name: matchName('code'), when: allOf(hasSibling(matchName('grant_type')), isRandom) },
    { verdict: 'secret', name: matchName('key'), when: hasPath(/\/sys\/(unseal|generate-root|rekey)/) },
    {
      verdict: 'likely',
      location: 'parameter',
      name: matchName('p'),
      when: allOf(hasSibling(matchName('u')), isShortRandom),
    },

    // Data that looks random.
    { verdict: 'data', name: matchSuffix('sid session_id authorization'), when: hasValue(OBJECT_ID) },
    { verdict: 'likely', name: SESSION_NAMES, when: anyOf(isUnpredictable, allOf(isInLoginResponse, hasUuidValue)) },
    { verdict: 'likely', name: matchSuffix('secret_id'), when: hasUuidValue },
    { verdict: 'likely', location: 'parameter', name: matchName('app_id'), when: isUnpredictable },
    { verdict: 'ambiguous', name: SESSION_NAMES, when: isRandom },
    { verdict: 'cursor', name: PAGING_NAMES },
    { verdict: 'cursor', name: matchSuffix(PAGING_WORDS.replace(/\w+/g, '$&token')) },
    { verdict: 'cursor', location: 'header', name: matchName('link') },
    { verdict: 'data', name: IDENTIFIER_NAMES },
    { verdict: 'data', name: matchName('client_token'), when: hasUuidValue },
    {
      verdict: 'data',
      name: matchSuffix('token'),
      when: anyOf(isBlockchainAddress, hasValue(/^(tok|btok|pm|src|pk)_/)),
    },
    { verdict: 'cursor', name: matchName('token'), when: allOf(isInResponse, isListPage) },
    { verdict: 'data', name: matchName('key'), when: anyOf(isStorageKey, isGrpcTextBytes) },
    { verdict: 'ambiguous', name: matchName('(doc|document|obj|folder|spreadsheet)_token'), when: isRandom },

    // A credential-like name with a credential-like value.
    {
      verdict: 'likely',
      name: CREDENTIAL_NAMES,
      when: anyOf(isRandom, hasValue(/^(Bearer|Basic|Token) [\w.~+/=-]{12,}$/i)),
    },
    { verdict: 'likely', name: CREDENTIAL_KEYS, when: anyOf(isUnpredictable, hasUuidValue) },
    { verdict: 'likely', name: COMPOUND_NAMES, when: allOf(isRandom, not(isBlockchainAddress), not(hasUuidValue)) },
    {
      verdict: 'likely',
      name: matchSuffix('pwd pass pw psk passcode [a-z]*password_\\d? (recovery|backup)_codes?'),
      when: hasPasswordValue,
    },
    {
      verdict: 'likely',
      location: 'header',
      name: matchSuffix('key sid bypass'),
      when: anyOf(isUnpredictable, hasUuidValue),
    },
    { verdict: 'likely', location: 'parameter', name: matchName('key ak sid'), when: isUnpredictable },
    {
      verdict: 'likely',
      location: 'parameter',
      name: matchName('code'),
      when: allOf(isUnpredictable, hasValue(/.{30}/)),
    },
    // Only at the top level of a request, as in Mandrill's API. A nested `key` is as likely to be a record's key.
    {
      verdict: 'likely',
      name: matchName('key'),
      when: allOf(
        isUnpredictable,
        not(isInResponse),
        ({ parents }) => parents.length === 1,
        anyOf(hasSibling(/./), isKeyValidationPath),
        not(hasPath(/^\/$/)),
      ),
    },
    { verdict: 'ambiguous', name: matchWord('key secret sid credentials?'), when: allOf(isRandom, not(isInList)) },
  ],
  otherHeader: {
    verdict: 'ambiguous',
    name: /./,
    when: allOf(not(isInResponse), not(hasName(COMMON_HEADERS)), isUnpredictable),
  },
  exemptions: [
    // Validation errors for a password field.
    allOf(
      hasAncestor(matchSuffix('errors? validation violations model_state')),
      not(hasName(matchName('value'))),
      anyOf(hasValue(/\s/), allOf(isInResponse, hasValue(/^([a-z_.]+|[A-Z_]+|[^ -~]+)$/))),
    ),
    allOf(
      isInResponse,
      isInList,
      hasValue(/^(?=.* .* ).*\b(required|must|invalid|incorrect|too (short|long|common)|blank)\b/i),
    ),
    // The label of a form field.
    allOf(isInResponse, hasName(matchWord('password')), not(anyOf(hasPasswordValue, isRandom)), isFormLabel),
    // Metadata of a secret that is stored elsewhere.
    allOf(
      hasAncestor(matchSuffix('secret api_key')),
      hasName(matchSuffix('secret_name name namespace arn default_mode')),
    ),
    allOf(
      hasAncestor(matchSuffix('secret api_key')),
      hasName(matchSuffix('id type kind version status at description')),
      not(isRandom),
    ),
    allOf(
      hasAncestor(matchSuffix('secret')),
      hasAncestor(matchName('items')),
      hasName(matchName('key path mode')),
      not(isRandom),
    ),
    // The tokens of a tokenizer, and the address of a smart contract.
    allOf(
      hasName(matchName('token')),
      not(hasSibling(matchName('secret_access_key'))),
      anyOf(isBlockchainAddress, allOf(isInList, not(isRandom))),
    ),
    // The signature of a blockchain transaction, which is its public id.
    allOf(
      hasName(matchName('signature sig')),
      not(isSignedUrl),
      anyOf(
        hasValue(/^([1-9A-HJ-NP-Za-km-z]{80,90}|0x[\da-fA-F]+|[\da-f]{128,})$/),
        hasPath(/\/(txs?|transactions?)(\/|$)/i),
      ),
    ),
  ],
  formats: { tokens: TOKEN_FORMATS, paths: PATH_FORMATS },
  syntaxes: EMBEDDING_SYNTAXES,
  variables: {
    secret: /(^|_)(TOKEN|(API|ACCESS|SECRET)?KEY|SECRET|PASS(WD|PHRASE)?|PAT)$|PASSWORD$|._PWD$/i,
    nonSecret: /(PUBLIC|PUB|PUBLISHABLE|SITE|GPG|CACHE|PROJECT|PARTITION|OBJECT|IDEMPOTENCY)_KEY$|PAGE_TOKEN$/i,
  },
};

export const isSecretVariable = (name: string): boolean =>
  SECRETS.variables.secret.test(name) && !SECRETS.variables.nonSecret.test(name);
