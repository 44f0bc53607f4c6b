import type { Body } from '../../exchange/body.js';
import { stripWorkerPrefix } from '../../exchange/cassette.js';
import { toUnicodeEscape } from '../../exchange/encoding/printable.js';
import { Field } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import { formatMemberStep } from '../../exchange/selectors/member-step.js';
import { getMaskedValue, type Mask, toCanonicalText } from '../canonical/canonical-form.js';
import { formatField, formatFields, toXpathStep } from '../fields/display.js';
import { toHeaderSelector } from '../fields/significant-headers.js';
import type { KeyedClientMessage, KeyedRequest } from '../matcher.js';
import { ANY, EDGE_END } from '../tree/path.js';
import type { Difference } from './report.js';
import { getUpstreamName } from '../../exchange/routing/named-origin.js';

const MAX_DISPLAY_LENGTH = 120;
/** How many equal characters are displayed before the first difference in a long value. */
const CONTEXT_LENGTH = 20;

/** The children with one name in a recorded field and in a sent field. */
interface FieldGroup {
  readonly name: string;
  readonly recordedFields: Field[];
  readonly sentFields: Field[];
}

/** Returns the differences that prevent `sent` from reaching the leaf of `recorded`. Both must be redacted. */
export function findDifferences(recorded: KeyedRequest, sent: KeyedRequest): Difference[] {
  const differences = compareRequests(recorded, sent);
  if (differences.length > 0 || !sent.clientMessages) return differences;
  // For a conversation, only the first client message that diverges from the recording is reported.
  for (const [index, sentMessage] of sent.clientMessages.entries()) {
    const recordedMessage = recorded.clientMessages?.[index];
    const isMatch = sentMessage.edges.every((edge, level) =>
      [edge, ANY].includes(recordedMessage?.edges[level] ?? EDGE_END),
    );
    if (isMatch) continue;
    return compareClientMessages(recordedMessage, sentMessage).map((difference) => ({
      ...difference,
      message: index + 1,
    }));
  }
  return [];
}

function compareClientMessages(recorded: KeyedClientMessage | undefined, sent: KeyedClientMessage): Difference[] {
  const isSameKind = recorded?.edges[0] === sent.edges[0];
  if (isSameKind && recorded?.message && sent.message) {
    const differences = compareRequests(recorded.message, sent.message);
    if (differences.length > 0) return differences;
  }
  return [
    { selector: 'message', recorded: recorded && formatClientMessage(recorded), sent: formatClientMessage(sent) },
  ];
}

function formatClientMessage({ message }: KeyedClientMessage): string | undefined {
  if (!message) return "the end of the client's messages";
  const { body } = message.request;
  const text = body.prefix ? body.text?.value : formatField(body.document.root);
  return text?.slice(0, MAX_DISPLAY_LENGTH);
}

const describeProtocol = ({ clientMessages }: Request): string => (clientMessages ? 'a conversation' : 'plain HTTP');

function compareRequests(recordedKeyed: KeyedRequest, sentKeyed: KeyedRequest): Difference[] {
  const recorded = recordedKeyed.normalized ?? recordedKeyed;
  const sent = sentKeyed.normalized ?? sentKeyed;
  const comparison = new Comparison(recorded.mask, sent.mask);
  const recordedRequest = recorded.request;
  const sentRequest = sent.request;
  const compareValues = (selector: string, recordedValue: string, sentValue: string): void => {
    if (recordedValue !== sentValue)
      comparison.differences.push({ selector, recorded: recordedValue || undefined, sent: sentValue || undefined });
  };
  if (recordedRequest.cassette)
    compareValues('cassette', stripWorkerPrefix(recordedRequest.cassette), stripWorkerPrefix(sentRequest.cassette));
  if ((sentRequest.origin || getUpstreamName(recorded.origin)) && recorded.origin !== sent.origin)
    compareValues('origin', recordedRequest.origin, sentRequest.origin);
  if (recorded.path.route !== sent.path.route) {
    compareValues('method', recordedRequest.method, sentRequest.method);
    compareValues('path', recordedRequest.path, sentRequest.path);
  }
  compareValues('protocol', describeProtocol(recordedRequest), describeProtocol(sentRequest));
  compareValues('operation', recorded.operation, sent.operation);
  if (recorded.path.headers !== sent.path.headers) {
    comparison.compareMembers(
      Field.fromChildren('object', '', recorded.headers),
      Field.fromChildren('object', '', sent.headers),
      toHeaderSelector,
    );
  }

  if (sent.rule.key && recorded.rule === sent.rule) {
    for (const [level, { text: selector }] of sent.rule.key.entries()) {
      const recordedEdge = recorded.path.keys[level];
      if (recordedEdge === sent.path.keys[level] || recordedEdge === ANY) continue;
      comparison.differences.push({
        selector,
        recorded: formatFields(recorded.keyFields?.[level]),
        sent: formatFields(sent.keyFields?.[level]),
      });
    }
  } else if (recorded.operation === sent.operation) {
    comparison.compareMembers(recordedRequest.query, sentRequest.query, (name) => `query:${name}`);
    comparison.compareBodies(recordedRequest.body, sentRequest.body);
  }
  return comparison.differences;
}

/** Collects the differences between the fields of a recorded request and a sent request, each under its own mask. */
class Comparison {
  readonly differences: Difference[] = [];

  constructor(
    private readonly recordedMask: Mask,
    private readonly sentMask: Mask,
  ) {}

  /** Reports the differing fields, or the entire bodies if no selector can locate the difference. */
  compareBodies(recorded: Body, sent: Body): void {
    const isSameFormat = recorded.document.format === sent.document.format;
    const isIgnored = this.sentMask.get(sent.document.root) === null;
    if (isIgnored || (isSameFormat && this.#areEqual(recorded.document.root, sent.document.root))) return;
    const initialCount = this.differences.length;
    if (isSameFormat) this.#compareBodyFields(recorded, sent);
    if (this.differences.length === initialCount) this.#addDifference('body', formatBody(recorded), formatBody(sent));
  }

  /** Compares the children of two fields by name, as for a query or a form. */
  compareMembers(recorded: Field, sent: Field, toSelector: (name: string) => string): void {
    for (const { name, recordedFields, sentFields } of this.#groupChildren(recorded, sent, (field) => field.name)) {
      const isEqual =
        recordedFields.length === sentFields.length &&
        recordedFields.every((field, i) => this.#areEqual(field, sentFields[i]));
      if (isEqual) continue;
      this.#addDifference(
        toSelector(name),
        getDecodedText(recordedFields, this.recordedMask) ?? formatFields(recordedFields),
        getDecodedText(sentFields, this.sentMask) ?? formatFields(sentFields),
      );
    }
  }

  #compareBodyFields(recorded: Body, sent: Body): void {
    const { format, root } = recorded.document;
    const isForm = format === 'form' || (format === 'multipart' && root.kind === 'object');
    if (isForm) {
      this.compareMembers(root, sent.document.root, (name) => `form:${name}`);
      return;
    }
    if (recorded.prefix !== sent.prefix) this.#addDifference('prefix', recorded.prefix, sent.prefix);
    for (const documentFormat of ['json', 'xml'] as const) {
      const recordedDocuments = recorded.getDocuments(documentFormat);
      const sentDocuments = sent.getDocuments(documentFormat);
      if (recordedDocuments.length !== sentDocuments.length) continue;
      for (const [i, { root: recordedRoot }] of recordedDocuments.entries()) {
        const sentRoot = sentDocuments[i]?.root ?? recordedRoot;
        if (documentFormat === 'json') this.#compareJson(recordedRoot, sentRoot, '$');
        else this.#compareXmlChildren(recordedRoot, sentRoot, '', findRepeatedSteps([recordedRoot, sentRoot]));
      }
    }
  }

  #compareJson(recorded: Field | undefined, sent: Field | undefined, selector: string): void {
    if (recorded?.kind === 'object' && sent?.kind === 'object') {
      for (const { name, recordedFields, sentFields } of this.#groupChildren(recorded, sent, (field) => field.name)) {
        for (let i = 0; i < Math.max(recordedFields.length, sentFields.length); i++)
          this.#compareJson(recordedFields[i], sentFields[i], selector + formatMemberStep(name));
      }
    } else if (recorded?.kind === 'array' && sent?.kind === 'array') {
      for (let i = 0; i < Math.max(recorded.children.length, sent.children.length); i++) {
        const recordedItem = omitIgnoredField(recorded.children[i], this.recordedMask);
        const sentItem = omitIgnoredField(sent.children[i], this.sentMask);
        this.#compareJson(recordedItem, sentItem, `${selector}[${i}]`);
      }
    } else if (!this.#areEqual(recorded, sent)) {
      this.#addDifference(selector, recorded && formatField(recorded), sent && formatField(sent));
    }
  }

  #compareXmlChildren(recorded: Field, sent: Field, path: string, repeatedSteps: ReadonlySet<string>): void {
    const initialCount = this.differences.length;
    for (const { name: step, recordedFields, sentFields } of this.#groupChildren(recorded, sent, toXpathStep)) {
      const count = Math.max(recordedFields.length, sentFields.length);
      // A name that occurs at most once in each document is selected by `//name`. A node test such as `text()` is not.
      const needsPath = repeatedSteps.has(step) || step.endsWith(')');
      for (let i = 0; i < count; i++) {
        const position = count > 1 ? `[${i + 1}]` : '';
        const selector = needsPath ? `${path}/${step}${position}` : `//${step}`;
        this.#compareXml(recordedFields[i], sentFields[i], selector, repeatedSteps);
      }
    }
    if (this.differences.length > initialCount) return;
    const recordedOrder = formatChildOrder(recorded, this.recordedMask);
    const sentOrder = formatChildOrder(sent, this.sentMask);
    if (recordedOrder !== sentOrder)
      this.#addDifference(path || 'body', `in the order ${recordedOrder}`, `in the order ${sentOrder}`);
  }

  #compareXml(
    recorded: Field | undefined,
    sent: Field | undefined,
    selector: string,
    repeatedSteps: ReadonlySet<string>,
  ): void {
    if (recorded && sent && recorded.qualifier !== sent.qualifier)
      this.#addDifference(selector, `in namespace "${recorded.qualifier}"`, `in namespace "${sent.qualifier}"`);
    else if (recorded && sent && getMaskedValue(recorded, this.recordedMask) === getMaskedValue(sent, this.sentMask))
      this.#compareXmlChildren(recorded, sent, selector, repeatedSteps);
    else this.#addDifference(selector, recorded && formatField(recorded), sent && formatField(sent));
  }

  #groupChildren(recorded: Field, sent: Field, getName: (field: Field) => string): FieldGroup[] {
    const groups = new Map<string, FieldGroup>();
    const getGroup = (field: Field): FieldGroup => {
      const name = getName(field);
      const group = groups.get(name) ?? { name, recordedFields: [], sentFields: [] };
      groups.set(name, group);
      return group;
    };
    for (const field of getSignificantChildren(recorded, this.recordedMask)) getGroup(field).recordedFields.push(field);
    for (const field of getSignificantChildren(sent, this.sentMask)) getGroup(field).sentFields.push(field);
    return [...groups.values()];
  }

  #areEqual(recorded: Field | undefined, sent: Field | undefined): boolean {
    if (!recorded || !sent) return recorded === sent;
    return (
      recorded.qualifier === sent.qualifier &&
      toCanonicalText(recorded, this.recordedMask) === toCanonicalText(sent, this.sentMask)
    );
  }

  /** Truncates long values to a window that includes the first differing character. */
  #addDifference(selector: string, recordedText: string | undefined, sentText: string | undefined): void {
    // Two Unicode normalization forms of one text look identical unless their characters are escaped.
    const needsEscaping = recordedText?.normalize() === sentText?.normalize();
    const recorded = needsEscaping ? escapeNonAscii(recordedText) : recordedText;
    const sent = needsEscaping ? escapeNonAscii(sentText) : sentText;
    let prefixLength = 0;
    while (recorded && prefixLength < recorded.length && recorded[prefixLength] === sent?.[prefixLength])
      prefixLength++;
    const start = prefixLength > MAX_DISPLAY_LENGTH - CONTEXT_LENGTH ? prefixLength - CONTEXT_LENGTH : 0;
    this.differences.push({
      selector,
      recorded: recorded && truncateText(recorded, start),
      sent: sent && truncateText(sent, start),
    });
  }
}

function truncateText(text: string, start: number): string {
  const end = start + MAX_DISPLAY_LENGTH;
  return (start > 0 ? '…' : '') + text.slice(start, end) + (text.length > end ? '…' : '');
}

function formatBody({ size, text, digest }: Body): string | undefined {
  if (size === 0) return undefined;
  return text?.value ?? `${size} bytes, SHA-256 ${digest.slice(0, 12)}`;
}

/** Returns the XPath steps that occur more than once under any one of `roots`. */
function findRepeatedSteps(roots: readonly Field[]): Set<string> {
  const repeatedSteps = new Set<string>();
  for (const root of roots) {
    const seenSteps = new Set<string>();
    root.walk((field) => {
      const step = toXpathStep(field);
      if (seenSteps.has(step)) repeatedSteps.add(step);
      else seenSteps.add(step);
    });
  }
  return repeatedSteps;
}

/**
 * Returns the text that a convention decoded from a single long base64 field, which is more readable than the base64.
 */
function getDecodedText([field, secondField]: readonly Field[], mask: Mask): string | undefined {
  const content = field?.kind === 'part' ? field.children[0] : field;
  if (!content || secondField || !/^[\w+/=-]{80}/.test(content.value)) return undefined;
  const text = mask.get(content);
  return text && !text.startsWith('\0') ? text : undefined;
}

const escapeNonAscii = (text?: string): string | undefined => text?.replace(/[^ -~]/g, toUnicodeEscape);

const omitIgnoredField = (field: Field | undefined, mask: Mask): Field | undefined =>
  field && mask.get(field) !== null ? field : undefined;

const getSignificantChildren = ({ children }: Field, mask: Mask): Field[] =>
  children.filter((child) => mask.get(child) !== null);

const formatChildOrder = (parent: Field, mask: Mask): string =>
  getSignificantChildren(parent, mask).map(toXpathStep).join(', ');
