import type { Body } from '../../exchange/body.js';
import { memoize } from '../../exchange/caching/memoize.js';
import { Field, NO_FIELDS } from '../../exchange/field.js';
import { getHeaderParameter, getMediaType } from '../../exchange/headers.js';
import { isUnframed } from '../../exchange/protocols/rpc-framing.js';
import type { Request } from '../../exchange/request.js';
import { getMaskedValue, type ReadonlyMask, toCanonicalText } from '../canonical/canonical-form.js';
import type { Rule } from '../rules.js';

/** Compiles whitespace-separated `names` into a pattern that matches an entire name. `*` matches any text. */
export const compileNamePattern = (names: string): RegExp =>
  new RegExp(`^(${names.trim().split(/\s+/).join('|').replaceAll('*', '.*')})$`);

/** Conditional headers of a caching client, which also accepts an unconditional response. */
export const CACHE_HEADERS = ['if-none-match', 'if-modified-since'];

/** Headers that select the operation, or make it conditional or partial. */
const PROTOCOL_HEADERS = compileNamePattern(`
  ${CACHE_HEADERS.join(' ')} if-match if-unmodified-since if-range range soapaction x-amz-target
  x-http-method-override access-control-request-method sec-websocket-protocol`);

/**
 * Headers that specify what to read or what to store. Headers that change with the SDK version or with each call are
 * omitted: versions, checksums, dates and request ids.
 */
const HEADERS_BY_SERVICE = {
  http: `
    content-range content-disposition content-language expires last-event-id x-http-method x-method-override
    git-protocol upload-offset upload-length`,
  webdav: 'depth destination overwrite if lock-token label position apply-to-redirect-ref schedule-reply',
  odata: 'isolation odata-isolation odata-maxversion slug consistencylevel',
  s3: `
    x-amz-copy-source x-amz-copy-source-range x-amz-copy-source-if-* x-amz-rename-source* x-amz-if-* x-amz-acl
    x-amz-grant-* x-amz-meta-* x-amz-*-directive x-amz-tagging x-amz-storage-class x-amz-object-*
    x-amz-optional-object-attributes x-amz-max-parts x-amz-part-number-marker x-amz-write-offset-bytes
    x-amz-bucket-object-lock-enabled x-amz-bypass-governance-retention x-amz-*expected-bucket-owner
    x-amz-request-payer x-amz-website-redirect-location x-amz-server-side-encryption
    x-amz-server-side-encryption-aws-kms-key-id x-amz-*-customer-algorithm x-amz-invocation-type x-amz-log-type`,
  azure: `
    x-ms-range x-ms-range-get-* x-ms-source-range x-ms-copy-source x-ms-*rename-source x-ms-*-action x-ms-if-*
    x-ms-*-if-* x-ms-blob-condition-* x-ms-blob-type x-ms-blob-public-access x-ms-blob-cache-control
    x-ms-blob-content-(type|length|language|encoding|disposition) x-ms-blob-sequence-number x-ms-meta-* x-ms-tags
    x-ms-access-tier x-ms-rehydrate-priority x-ms-delete-snapshots x-ms-lease-(id|duration|break-period)
    x-ms-source-lease-id x-ms-page-write x-ms-write x-ms-type x-ms-content-length x-ms-legal-hold
    x-ms-immutability-policy-* x-ms-expiry-* x-ms-previous-snapshot-url x-ms-(source|deleted)-container-*
    x-ms-encryption-(scope|algorithm) x-ms-requires-sync x-ms-seal-blob x-ms-(acl|permissions|owner|group|properties)
    x-ms-continuation x-ms-max-item-count x-ms-documentdb-(partitionkey|partitionkeyrangeid|isquery|is-upsert)`,
  google: `
    x-goog-copy-source* x-goog-if-* x-goog-acl x-goog-meta-* x-goog-metadata-directive x-goog-storage-class
    x-goog-resumable x-goog-content-length-range x-goog-custom-time x-goog-object-lock-* x-goog-bucket-*
    x-goog-bypass-governance-retention x-goog-encryption-(algorithm|kms-key-name) x-goog-project-id
    x-goog-fieldmask x-goog-upload-(command|offset|protocol) x-upload-content-(type|length)`,
};
const SERVICE_HEADERS = compileNamePattern(Object.values(HEADERS_BY_SERVICE).join(' '));

const isSignificantHeader = memoize((name) => PROTOCOL_HEADERS.test(name) || SERVICE_HEADERS.test(name));

/** As in HTTP/2, marks an entry of the `headers` edge that is not a header. The entry's selector follows it. */
const PSEUDO_HEADER_PREFIX = ':';
const MTOM_ACTION = `${PSEUDO_HEADER_PREFIX}header:content-type`;

export const isHeader = ({ name }: Field): boolean => !name.startsWith(PSEUDO_HEADER_PREFIX) || name === MTOM_ACTION;

export const toHeaderSelector = (name: string): string =>
  name.startsWith(PSEUDO_HEADER_PREFIX) ? name.slice(1) : `header:${name}`;

/** Whether `name` is in `HEADERS_BY_SERVICE`, or is the pseudo-header for the action of an MTOM request. */
export const isServiceHeader = (name: string): boolean => name === MTOM_ACTION || SERVICE_HEADERS.test(name);

/** Returns the headers of the `headers` edge, with pseudo-headers for the RPC protocol or the SOAP 1.2 action. */
export function getSignificantHeaders({ headers, body }: Request, mask: ReadonlyMask): readonly Field[] {
  const fields = headers.names.some((name) => isSignificantHeader(name))
    ? headers.fields.filter((field) => isSignificantHeader(field.name) && mask.get(field) !== null)
    : NO_FIELDS;
  // Decoded messages are equal across gRPC-Web, Connect and their codecs, but a client accepts only its own format.
  if (isUnframed(body)) {
    const protocol = getMediaType(body.type).replace('+proto', '');
    return [...fields, new Field('string', `${PSEUDO_HEADER_PREFIX}protocol`, protocol)];
  }
  const action = body.type.includes('soap+xml') ? createSoapActionField(body) : undefined;
  if (!action) return fields;
  const isContentTypeIgnored = headers.fields.some(
    (field) => field.name === 'content-type' && mask.get(field) === null,
  );
  return isContentTypeIgnored ? fields : [...fields, action];
}

/** SOAP 1.2 moved `SOAPAction` into the content type, which MTOM quotes in its own type and in its first part's. */
function createSoapActionField(body: Body): Field | undefined {
  const directAction = getHeaderParameter(body.type, 'action');
  const action =
    directAction ??
    getHeaderParameter(getHeaderParameter(body.type, 'start-info') ?? '', 'action') ??
    getHeaderParameter(getHeaderParameter(body.document.sections?.[0]?.body.type ?? '', 'type') ?? '', 'action');
  if (!action) return undefined;
  return new Field('string', directAction ? 'content-type' : MTOM_ACTION, action);
}

/**
 * Returns a pseudo-header for each `match` selector of `rule` that selects a field, and one for the body's prefix.
 *
 * @param mask covers only the secrets, so that `match` takes precedence over conventions and `ignore`
 */
export function getRulePseudoHeaders(
  request: Request,
  rule: Rule,
  captures: readonly Field[],
  mask: ReadonlyMask,
): Field[] {
  const pseudoHeaders: Field[] = [];
  for (const selector of rule.match) {
    const values = selector
      .select(request, captures)
      .map((field) => (field.children.length > 0 ? toCanonicalText(field, mask) : getMaskedValue(field, mask)));
    if (values.length > 0)
      pseudoHeaders.push(new Field('string', PSEUDO_HEADER_PREFIX + selector.text, values.join('\0')));
  }
  // A JSONPath key skips the body's prefix, which identifies the message type and its recipient.
  const prefix = rule.key?.some(({ text }) => text.startsWith('$')) && request.body.prefix;
  return prefix ? [...pseudoHeaders, new Field('string', `${PSEUDO_HEADER_PREFIX}prefix`, prefix)] : pseudoHeaders;
}
