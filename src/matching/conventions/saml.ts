import { inflateRawSync } from 'node:zlib';
import type { Field } from '../../exchange/field.js';
import type { Limits } from '../../exchange/limits.js';
import { ParseFailure } from '../../exchange/syntax/failure.js';
import { parseXml } from '../../exchange/syntax/xml.js';
import { type Mask, toCanonicalText } from '../canonical/canonical-form.js';
import type { Convention } from './convention.js';
import { LOOPBACK_ORIGIN } from './storage.js';

const SAML_NAMESPACE_PREFIX = 'urn:oasis:names:tc:SAML:';
/** Attributes that change in every SAML 2.0 or 1.1 message. */
const PER_MESSAGE_ATTRIBUTES = new Set([
  ...['ID', 'AssertionID', 'RequestID', 'ResponseID', 'InResponseTo', 'SessionIndex'],
  ...['IssueInstant', 'AuthnInstant', 'AuthenticationInstant', 'NotBefore', 'NotOnOrAfter', 'SessionNotOnOrAfter'],
]);
const PER_MESSAGE_ELEMENTS = new Set(['Signature', 'SessionIndex']);
const ID_REFERENCES = new Set(['KeyIdentifier', 'URI', 'AssertionIDReference']);
const ADDRESS_ATTRIBUTES = new Set(['Destination', 'Recipient']);
/** The parameters that carry a message in base64: SAML's bindings, OAuth's bearer grant (RFC 7522), and AWS STS. */
const MESSAGE_PARAMETERS = new Set(['SAMLRequest', 'SAMLResponse', 'assertion', 'SAMLAssertion']);

/** Matches an assertion by its subject and statements, and ignores its ids, timestamps and signature. */
export const saml: Convention = {
  normalize({ query, body }, mask) {
    const { format, root, sections } = body.document;
    for (const field of query.children) normalizeParameter(field, mask, body.limits);
    if (format === 'form') for (const field of root.children) normalizeParameter(field, mask, body.limits);
    else if (sections ?? (format === 'xml' && body.text?.value.includes(SAML_NAMESPACE_PREFIX)))
      for (const document of body.getDocuments('xml')) normalizeMessage(document.root, mask);
  },
};

function normalizeMessage(root: Field, mask: Mask): void {
  const ids = new Set<string>();
  root.walk(({ qualifier, children }) => {
    for (const field of qualifier.startsWith(SAML_NAMESPACE_PREFIX) ? children : []) {
      const { kind, name, value } = field;
      if (kind === 'attribute' && name.endsWith('ID')) ids.add(value).add(`#${value}`);
      const perMessageNames = kind === 'attribute' ? PER_MESSAGE_ATTRIBUTES : PER_MESSAGE_ELEMENTS;
      if (perMessageNames.has(name)) mask.set(field, null);
      else if (ADDRESS_ATTRIBUTES.has(name)) mask.set(field, (mask.get(field) ?? value).replace(LOOPBACK_ORIGIN, ''));
      // A transient NameID is generated for each login.
      else if (field.getChild('Format')?.value.endsWith(':transient')) mask.set(field, '\0transient');
    }
  });
  // WS-Security refers to an assertion by its id.
  root.walk((field) => {
    const isAssertionReference = ID_REFERENCES.has(field.name) && ids.has(field.value.trim());
    if (isAssertionReference && !mask.has(field)) mask.set(field, '\0assertion');
  });
}

function normalizeParameter(field: Field, mask: Mask, limits: Limits): void {
  if (!MESSAGE_PARAMETERS.has(field.name)) return;
  const text = decodeMessage(field.value, limits);
  const tree = text.includes(SAML_NAMESPACE_PREFIX) ? parseXml(text, limits.parseDepth) : undefined;
  if (!tree || tree instanceof ParseFailure) return;
  const messageMask: Mask = new Map();
  normalizeMessage(tree.root, messageMask);
  mask.set(field, toCanonicalText(tree.root, messageMask));
}

/** Decodes base64, and inflates the result if it is compressed, as in the HTTP-Redirect binding. */
function decodeMessage(value: string, { parseSize }: Limits): string {
  const bytes = Buffer.from(value, 'base64');
  if (bytes.includes(SAML_NAMESPACE_PREFIX)) return bytes.toString();
  try {
    return inflateRawSync(bytes, { maxOutputLength: parseSize }).toString();
  } catch {
    return '';
  }
}
