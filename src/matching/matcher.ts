import { BINARY_MESSAGE_TYPE, type Body } from '../exchange/body.js';
import { stripWorkerPrefix } from '../exchange/cassette.js';
import { applySplices, type Splice } from '../exchange/editing/edits.js';
import { decodeBase64Text } from '../exchange/encoding/base64.js';
import { type Field, NO_FIELDS } from '../exchange/field.js';
import { runNormalizeRequest } from '../exchange/hooks/run-hooks.js';
import { INTERNAL_HEADERS } from '../exchange/internal-headers.js';
import type { ClientMessage, Request } from '../exchange/request.js';
import type { Route } from '../exchange/routing/route.js';
import { XSI_NAMESPACE } from '../exchange/syntax/xml.js';
import { isWord } from '../exchange/text/words.js';
import { findSecrets } from '../redaction/detection/find-secrets.js';
import { createFingerprintPlaceholder, isPlaceholder, Issuer } from '../redaction/placeholder.js';
import { isMasked, type ScannedRequest, type Secret } from '../redaction/secret.js';
import { type Mask, SECRET_MASK } from './canonical/canonical-form.js';
import type { Convention, Echo } from './conventions/convention.js';
import { engineIo } from './conventions/engine-io.js';
import { graphql } from './conventions/graphql.js';
import { grpc } from './conventions/grpc.js';
import { jsonRpc } from './conventions/jsonrpc.js';
import { oauth } from './conventions/oauth.js';
import { saml } from './conventions/saml.js';
import { signing } from './conventions/signing.js';
import { soap } from './conventions/soap.js';
import { storage } from './conventions/storage.js';
import { uploadForm } from './conventions/upload-form.js';
import { normalizeOrigin } from './fields/origin.js';
import { isPreferenceCookie } from './fields/preference-cookie.js';
import { maskProxyAddresses } from './fields/proxy-address.js';
import { getRulePseudoHeaders, getSignificantHeaders, isHeader } from './fields/significant-headers.js';
import { type MatchOptions, type Rule, Rules } from './rules.js';
import {
  getContentEdge,
  getCredentialsEdge,
  getHeadersEdge,
  getKeyEdge,
  getPreferenceEdge,
  getRouteEdge,
} from './tree/edges.js';
import {
  ANY,
  CLIENT_ENDED,
  CONVERSATION,
  CONVERSATION_END,
  EDGE_END,
  getLeafId,
  toEdge,
  type TreePath,
} from './tree/path.js';

const CONVENTIONS: readonly Convention[] = [
  grpc,
  soap,
  jsonRpc,
  graphql,
  engineIo,
  signing,
  storage,
  uploadForm,
  saml,
  oauth,
];

/** A shorter value could occur in a response by chance. */
const MIN_ECHO_LENGTH = 8;
/**
 * A word of any length could occur inside other text, so it is echoed only as an entire value of this length or more.
 */
const MIN_WORD_ECHO_LENGTH = 16;

type KeyFields = readonly (readonly Field[])[];

/** A request with its operation, rule and secrets, which is all that stubs, the log and the journal need. */
export interface ClassifiedRequest extends ScannedRequest {
  readonly operation: string;
  readonly rule: Rule;
  readonly route: Route | undefined;
  /** The fields that each selector of `rule.key` selects. */
  readonly keyFields: KeyFields | undefined;
}

/** A classified request with its path through the decision tree. */
export interface KeyedRequest extends ClassifiedRequest {
  /** The request's origin, without the port if its host is in `anyPort`. */
  readonly origin: string;
  readonly mask: Mask;
  readonly echoes: readonly Echo[];
  /** The significant headers and the pseudo-headers, which form the `headers` edge. */
  readonly headers: readonly Field[];
  readonly path: TreePath;
  readonly leaf: string;
  /** For a conversation, the levels below `path`. `secrets` and `echoes` include those of these messages. */
  readonly clientMessages?: readonly KeyedClientMessage[];
  /** Set if the hook `normalizeRequest` changes the request. `path` and `leaf` then come from this. */
  readonly normalized?: KeyedRequest;
}

/** One client message of a conversation. */
export interface KeyedClientMessage {
  /** The edge for the kind of message, followed by its key edges. */
  readonly edges: readonly string[];
  /** `undefined` for the end of the client's messages. */
  readonly message: KeyedRequest | undefined;
  readonly echoes: readonly Echo[];
}

/** Computes a request's path through the decision tree, in the same way for live and recorded requests. */
export class Matcher {
  readonly rules: Rules;

  constructor(options: MatchOptions) {
    this.rules = new Rules(options);
  }

  toKeyedRequest(request: Request, classified?: ClassifiedRequest): KeyedRequest {
    const opening = this.#applyHook(this.#toSingleKeyedRequest(request, classified));
    if (!request.clientMessages) return opening;
    const clientMessages = request.clientMessages.map((clientMessage, index) =>
      this.toKeyedClientMessage(request, clientMessage, index),
    );
    const messageEdges = clientMessages.flatMap(({ edges }) => edges);
    const leaf = opening.leaf + [...messageEdges, CONVERSATION_END].join(EDGE_END) + EDGE_END;
    if (clientMessages.length === 0)
      return Object.assign(opening, { clientMessages, leaf } satisfies Partial<KeyedRequest>);

    const messages = clientMessages.flatMap(({ message }) => message ?? []);
    const messageSecrets = messages.flatMap(({ secrets }) => secrets.filter(({ location }) => location === 'field'));
    return Object.assign(opening, {
      clientMessages,
      leaf,
      secrets: [...opening.secrets, ...messageSecrets],
      keyedSecrets: new Set([opening, ...messages].flatMap(({ keyedSecrets }) => [...(keyedSecrets ?? [])])),
      echoes: [...opening.echoes, ...clientMessages.flatMap(({ echoes }) => echoes)],
    } satisfies Partial<KeyedRequest>);
  }

  toKeyedClientMessage(opening: Request, clientMessage: ClientMessage, index: number): KeyedClientMessage {
    const message =
      clientMessage === 'end' ? undefined : this.toKeyedRequest(toMessageRequest(opening, clientMessage.body));
    return createKeyedClientMessage(message, index);
  }

  /** For a conversation, classifies only the opening request. */
  classify(request: Request): ClassifiedRequest {
    const { route, captures = NO_FIELDS } = this.rules.matchRoute(request) ?? {};
    const operation = request.operation ?? this.#getOperationName(request, captures);
    const rule = this.rules.getRule(operation, route, request);
    const keyFields = rule.key?.map((selector) => selector.select(request, captures));
    const secrets = findSecrets(request, rule, captures);
    const keyedSecrets = secrets.length > 0 ? findKeyedSecrets(request, rule, captures, keyFields, secrets) : undefined;

    return { request, operation, rule, route, captures, secrets, keyedSecrets, keyFields };
  }

  #applyHook(keyed: KeyedRequest): KeyedRequest {
    const hook = this.rules.options.normalizeRequest;
    const request = hook && runNormalizeRequest(hook, keyed.request);
    if (!request || request === keyed.request) return keyed;
    const normalized = this.#toSingleKeyedRequest(request);
    return { ...keyed, normalized, path: normalized.path, leaf: normalized.leaf };
  }

  #toSingleKeyedRequest(request: Request, classified = this.classify(request)): KeyedRequest {
    const { operation, rule, route, captures, secrets, keyedSecrets, keyFields } = classified;
    const mask: Mask = new Map();
    const echoes: Echo[] = [];
    maskSecrets(secrets, keyedSecrets, mask);
    const pseudoHeaders = getRulePseudoHeaders(request, rule, captures, mask);
    for (const convention of CONVENTIONS) convention.normalize?.(request, mask, echoes);
    if (keyFields && mask.size > 0) unmaskKeyFields(keyFields, secrets, mask);
    maskIgnoredFields(request, rule, captures, mask, echoes);
    const origin = normalizeOrigin(request.origin, this.rules.options.anyPort);
    const address = origin === request.origin ? request.headers.get(INTERNAL_HEADERS.address) : request.origin;
    maskProxyAddresses(address, request, mask, echoes);
    for (const fields of keyFields ?? []) maskXsiTypes(fields, mask);

    const significantHeaders = getSignificantHeaders(request, mask);
    const headers = pseudoHeaders.length > 0 ? [...significantHeaders, ...pseudoHeaders] : significantHeaders;
    const path: TreePath = {
      cassette: toEdge(stripWorkerPrefix(request.cassette)),
      route: getRouteEdge(request, rule, captures, mask),
      operation: toEdge(operation),
      headers: (request.clientMessages ? CONVERSATION : '') + getHeadersEdge(headers, mask),
      keys: keyFields ? getKeyEdges(request, rule, keyFields, mask) : [getContentEdge(request, mask)],
      origin: toEdge(origin),
      credentials:
        getCredentialsEdge(secrets, mask) + (request.headers.get(INTERNAL_HEADERS.handshake) ? 'handshake' : ''),
      accept: getPreferenceEdge(request, 'accept', mask),
      language: getPreferenceEdge(request, 'accept-language', mask),
    };
    return {
      request,
      operation,
      rule,
      route,
      captures,
      secrets,
      keyedSecrets,
      origin,
      mask,
      echoes,
      headers,
      keyFields,
      path,
      leaf: getLeafId(path),
      clientMessages: undefined,
    };
  }

  #getOperationName(request: Request, captures: readonly Field[]): string {
    const nameField = this.rules.operationName?.select(request, captures)[0];
    // A selected element yields its name, unless the selector ends in `text()`.
    const usesElementName = nameField?.kind === 'element' && !this.rules.operationName?.text.endsWith('text()');
    let name = usesElementName ? nameField.name : nameField?.value;
    for (const convention of CONVENTIONS) name ||= convention.getOperationName?.(request);
    return name ?? '';
  }
}

/** Returns the request by which a client message is matched: `opening`, with the message as its body and no query. */
export const toMessageRequest = (opening: Request, body: Body): Request =>
  opening.with({ body, target: opening.path, clientMessages: [] });

/**
 * Returns `[request, isClientMessage]` for the opening request and each client message, which are looked up separately.
 */
export const listKeyedMessages = (keyedRequest: KeyedRequest): [KeyedRequest, boolean][] => [
  [keyedRequest, false],
  ...(keyedRequest.clientMessages ?? []).flatMap(({ message }): [KeyedRequest, boolean][] =>
    message ? [[message, true]] : [],
  ),
];

/** @param message `undefined` for the end of the client's messages */
export function createKeyedClientMessage(message: KeyedRequest | undefined, index: number): KeyedClientMessage {
  if (!message) return { edges: [CLIENT_ENDED], message, echoes: [] };
  // The real headers belong to the opening request, whose `headers` edge already covers them.
  const { headers, mask } = message.normalized ?? message;
  const pseudoHeadersEdge = getHeadersEdge(
    headers.filter((field) => !isHeader(field)),
    mask,
  );
  const kind =
    (message.request.body.type === BINARY_MESSAGE_TYPE ? 'b' : 't') + message.path.operation + pseudoHeadersEdge;
  const echoes = message.echoes.map((echo) => ({ ...echo, id: `${index} ${echo.id}` }));
  return { edges: [kind, ...message.path.keys], message, echoes };
}

/** Uses only the first client message of a conversation, since later ones may contain the secrets being issued. */
export const getIssuerSeed = ({ path, clientMessages }: KeyedRequest): string =>
  getLeafId(path) + (clientMessages?.[0]?.edges.join() ?? '');

export const createIssuer = (storedRequest: KeyedRequest): Issuer =>
  new Issuer(storedRequest.request, () => getIssuerSeed(storedRequest));

function getKeyEdges(request: Request, rule: Rule, keyFields: KeyFields, mask: Mask): string[] {
  return keyFields.map((fields, level) => {
    const selector = rule.key?.[level]?.text ?? '';
    return request.wildcard?.includes(selector) ? ANY : getKeyEdge(fields, mask, selector.endsWith('text()'));
  });
}

/** A field that the key selects is significant even if a convention has excluded it, unless it is a secret. */
function unmaskKeyFields(keyFields: KeyFields, secrets: readonly Secret[], mask: Mask): void {
  for (const field of keyFields.flat())
    if (mask.get(field) === null && !secrets.some((secret) => secret.field === field)) mask.delete(field);
}

/** Masks `xsi:type` on key fields: a key selects the value, and only some clients declare its type. */
function maskXsiTypes(fields: readonly Field[], mask: Mask): void {
  for (const field of fields) {
    const type = field.kind === 'element' && field.isScalar ? field.getChild('type') : undefined;
    if (type?.qualifier === XSI_NAMESPACE) mask.set(type, null);
  }
}

/**
 * Returns the secrets to match by fingerprint: those that `key` or `match` selects,
 * and preference cookies not under `redact`.
 */
function findKeyedSecrets(
  request: Request,
  { match, redact }: Rule,
  captures: readonly Field[],
  keyFields: KeyFields | undefined,
  secrets: readonly Secret[],
): Set<Secret> | undefined {
  const preferenceCookies = secrets.filter(isPreferenceCookie);
  if (!keyFields && match.length + preferenceCookies.length === 0) return undefined;
  const selectFields = (selectors: Rule['match']): Field[] =>
    selectors.flatMap((selector) => selector.select(request, captures));
  const keyedSecrets = filterSecretsInFields([...(keyFields?.flat() ?? []), ...selectFields(match)], secrets);
  const declaredSecrets =
    preferenceCookies.length > 0 ? filterSecretsInFields(selectFields(redact), preferenceCookies) : undefined;
  for (const cookie of preferenceCookies) if (!declaredSecrets?.has(cookie)) keyedSecrets.add(cookie);
  return keyedSecrets;
}

function filterSecretsInFields(fields: readonly Field[], secrets: readonly Secret[]): Set<Secret> {
  const descendants = new Set<Field>();
  for (const field of fields) field.walk((descendant) => descendants.add(descendant));
  return new Set(secrets.filter(({ field, value }) => value && descendants.has(field)));
}

function maskSecrets(secrets: readonly Secret[], keyedSecrets: ReadonlySet<Secret> | undefined, mask: Mask): void {
  let splicesByField: Map<Field, Splice[]> | undefined;
  for (const secret of secrets) {
    if (!isMasked(secret)) continue;
    const { field, start, end, name, value } = secret;
    const isKeyed = keyedSecrets?.has(secret);
    if (secret.fillsField && !isKeyed) {
      mask.set(field, SECRET_MASK);
      continue;
    }
    let text = 'redacted';
    if (isKeyed) text = isPlaceholder(value) ? value : createFingerprintPlaceholder(name, value);
    splicesByField ??= new Map();
    const splices = splicesByField.get(field) ?? [];
    splices.push({ start, end, text });
    if (name === 'signature') splices.push(...maskJwtTimeClaims(field.value, start));
    splicesByField.set(field, splices);
  }
  for (const [field, splices] of splicesByField ?? []) mask.set(field, applySplices(field.value, splices));
}

/** Replay shifts the time claims of a JWT, so they are excluded from matching when the client sends it back. */
function maskJwtTimeClaims(text: string, signatureOffset: number): Splice[] {
  const start = text.lastIndexOf('.', signatureOffset - 2) + 1;
  const claims = decodeBase64Text(text.slice(start, signatureOffset - 1));
  return claims
    ? [{ start, end: signatureOffset - 1, text: claims.replace(/("(?:exp|iat|nbf|auth_time)": ?)[\d.]+/g, '$1') }]
    : [];
}

/** Masks the fields under `ignore`, and adds their values to `echoes` in case the response repeats them. */
function maskIgnoredFields(request: Request, rule: Rule, captures: readonly Field[], mask: Mask, echoes: Echo[]): void {
  for (const selector of rule.ignore) {
    let index = 0;
    for (const ignoredField of selector.select(request, captures)) {
      ignoredField.walk((field) => {
        const id = `${selector.text} ${index++}`;
        const isSecret = typeof mask.get(field) === 'string';
        if (isSecret || field.value.length < MIN_ECHO_LENGTH) return;
        if (!isWord(field.value)) echoes.push({ id, field, target: 'any-text' });
        else if (field.value.length >= MIN_WORD_ECHO_LENGTH) echoes.push({ id, field, target: 'any-value' });
      });
      mask.set(ignoredField, null);
    }
  }
}
