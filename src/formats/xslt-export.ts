import { appendToGroup } from '../exchange/group-by.js';
import type { Body } from '../exchange/body.js';
import type { Field } from '../exchange/field.js';
import { joinParts } from '../exchange/response.js';
import type { Namespaces } from '../exchange/selectors/namespaces.js';
import { escapeXml } from '../exchange/syntax/xml.js';
import { findEnvelope } from '../matching/conventions/soap.js';
import { ANY } from '../matching/tree/path.js';
import type { CatalogLeaf } from '../store/catalog.js';
import { WSR_NAMESPACE, XSL_NAMESPACE } from './xslt-import.js';

const EMPTY_ELEMENT = `<wsr:empty xmlns:wsr="${WSR_NAMESPACE}"/>`;

/** Serializes one operation's `leaves` as a ws-recorder sample. Throws if that format can't represent them. */
export function serializeSample(leaves: readonly CatalogLeaf[], namespaces: Namespaces): string {
  const key = leaves[0]?.keyed.rule.key?.map(({ text }) => text) ?? [];
  const responses = new Map(leaves.map((leaf) => [leaf, joinParts(leaf.firstEntry.response.parts)]));
  if ([...responses.values()].some(({ document }) => document.format !== 'xml'))
    throw new Error('its responses are not XML');
  if (key.some((selector) => !/^(\/|xpath:)/.test(selector))) throw new Error('its key has more than XPaths');
  if (key.length === 0 && new Set(leaves.map(({ keyed }) => keyed.path.keys.join())).size > 1) {
    throw new Error('a sample distinguishes requests by XPaths. Add a key for the operation in wsrec.yaml');
  }

  // If all responses have the same envelope, it is written once. Otherwise each leaf contains its entire response.
  const envelopes = new Map([...responses].map(([leaf, body]) => [leaf, splitEnvelope(body)]));
  const isEnvelopeShared = new Set([...envelopes.values()].map(({ before, after }) => before + after)).size === 1;
  const serializeLevel = (group: readonly CatalogLeaf[], level: number): string => {
    const selector = key[level];
    const { before = '', content = EMPTY_ELEMENT, after = '' } = (group[0] && envelopes.get(group[0])) ?? {};
    if (selector === undefined || group.length === 0) return isEnvelopeShared ? content : before + content + after;

    const branches = new Map<string, CatalogLeaf[]>();
    const wildcardLeaves = group.filter(({ keyed }) => keyed.path.keys[level] === ANY);
    for (const leaf of group.filter((candidate) => !wildcardLeaves.includes(candidate))) {
      const test = createXPathTest(selector, leaf.keyed.keyFields?.[level] ?? [], leaves, level);
      appendToGroup(branches, test, leaf);
    }
    // XSLT doesn't backtrack, so each exact branch also includes the leaves of the wildcard edge.
    const whenElements = [...branches].map(([test, branchLeaves]) => {
      const escapedTest = escapeXml(test).replaceAll('&apos;', "'").replaceAll('\n', '&#10;');
      const branchXml = serializeLevel([...branchLeaves, ...wildcardLeaves], level + 1);
      return `<xsl:when test="${escapedTest}">${branchXml}</xsl:when>`;
    });
    return `\n<xsl:choose>\n${whenElements.join('\n') || '<xsl:when test="false()"/>'}\n<xsl:otherwise>${serializeLevel(wildcardLeaves, level + 1)}</xsl:otherwise>\n</xsl:choose>\n`;
  };

  const prefixes = new Map(
    leaves.flatMap(({ keyed }) => [...(keyed.request.body.document.prefixes ?? [])]).concat(Object.entries(namespaces)),
  );
  const usedPrefixes = [...prefixes].filter(
    ([prefix]) => prefix && key.some((selector) => selector.includes(`${prefix}:`)),
  );
  const declarations = usedPrefixes.map(([prefix, namespace]) => ` xmlns:${prefix}="${escapeXml(namespace)}"`).join('');
  const { before = '', after = '' } = (isEnvelopeShared && [...envelopes.values()][0]) || {};
  return `<?xml version="1.0" encoding="utf-8"?>\n<xsl:stylesheet version="1.0" xmlns:xsl="${XSL_NAMESPACE}"${declarations}>\n<xsl:template match="/">\n${before}${serializeLevel(leaves, 0)}${after}\n</xsl:template>\n</xsl:stylesheet>\n`;
}

function createXPathTest(
  selector: string,
  [field]: readonly Field[],
  leaves: readonly CatalogLeaf[],
  level: number,
): string {
  // An unprefixed name matches any namespace in wsrec, but in XSLT only elements that have no namespace.
  const hasNamespaces = leaves.some(
    ({ keyed }) => keyed.keyFields?.[level]?.length && keyed.request.body.document.prefixes?.size,
  );
  const sourceXPath = selector.replace(/^xpath:/, '');
  const xpath = hasNamespaces
    ? sourceXPath.replace(/(?<=\/)([A-Za-z_][\w.-]*)(?![\w.:(-])/g, "*[local-name()='$1']")
    : sourceXPath;
  if (!field) return `not(${xpath})`;
  let value = '';
  field.walk((node) => {
    if (node === field || node.kind !== 'attribute') value += node.value;
  });
  return `${xpath}=${toXPathLiteral(value)}`;
}

/** XPath 1.0 has no escape sequences, so a string that contains an apostrophe is built with `concat`. */
const toXPathLiteral = (text: string): string =>
  text.includes("'") ? `concat('${text.split("'").join(`', "'", '`)}')` : `'${text}'`;

/** Splits `body` around the content of its SOAP body, escaped so that XSLT outputs it unchanged. */
function splitEnvelope(body: Body): { before: string; content: string; after: string } {
  const text = body.text?.value ?? '';
  const escapeForXslt = (xml: string): string =>
    xml
      .replace(/^\s*(<\?[^]*?\?>\s*)*(<!DOCTYPE[^>]*>)?/, '')
      .replace(/<!\[CDATA\[([^]*?)\]\]>/g, (_, data: string) => escapeXml(data))
      .replace(/<[^!/?](?:"[^"]*"|'[^']*'|[^"'>])*>/g, (tag) => tag.replace(/[{}]/g, '$&$&'));
  const { start = 0, end = 0 } = findEnvelope(body)?.getChild('Body') ?? {};
  if (start === end) return { before: '', content: escapeForXslt(text), after: '' };
  return {
    before: escapeForXslt(text.slice(0, start)),
    content: escapeForXslt(text.slice(start, end)),
    after: text.slice(end),
  };
}
