import type { Body } from '../../exchange/body.js';
import type { Field } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import type { Mask } from '../canonical/canonical-form.js';
import type { Convention, Echo } from './convention.js';

export const SOAP_11 = 'http://schemas.xmlsoap.org/soap/envelope/';
const SOAP_12 = 'http://www.w3.org/2003/05/soap-envelope';

/** Elements that change in every WS-Security header. */
const PER_MESSAGE_ELEMENTS = new Set(['Nonce', 'Created', 'Timestamp', 'Signature']);

/** The namespaces of WCF's `ActivityId` and of the headers that Visual Studio's debugger adds. */
const TRACING_NAMESPACE =
  /^http:\/\/schemas\.microsoft\.com\/(2004\/09\/ServiceModel\/Diagnostics|vstudio\/diagnostics\/)/;

export function findEnvelope(body: Body): Field | undefined {
  const envelope = body.getDocuments('xml')[0]?.root.getChild('Envelope');
  return envelope?.qualifier === SOAP_11 || envelope?.qualifier === SOAP_12 ? envelope : undefined;
}

export const soap: Required<Convention> = {
  getOperationName: ({ body }) =>
    findEnvelope(body)
      ?.getChild('Body')
      ?.children.find(({ kind }) => kind === 'element')?.name,

  normalize(request, mask, echoes) {
    const envelope = findEnvelope(request.body);
    if (!envelope) return;
    const header = envelope.getChild('Header');
    for (const block of header?.children ?? []) normalizeBlock(block, mask, echoes);
    if (header?.children.every((block) => mask.get(block) === null)) mask.set(header, null);
    // A signature refers to `Body` by a `wsu:Id` that is generated for each message.
    const id = envelope.getChild('Body')?.getChild('Id');
    if (id && isGeneratedId(id)) mask.set(id, null);
    if (request.body.document.sections) maskAttachmentReferences(request, envelope, mask);
  },
};

function normalizeBlock(block: Field, mask: Mask, echoes: Echo[]): void {
  if (block.qualifier.endsWith('/addressing')) {
    if (block.name === 'MessageID') echoes.push({ id: 'MessageID', field: block, target: 'relates-to' });
    // `To` contains the proxy's address, and the route edge already covers its path.
    if (block.name === 'MessageID' || block.name === 'To') mask.set(block, null);
  }
  if (TRACING_NAMESPACE.test(block.qualifier)) mask.set(block, null);
  const isSecurity = block.name === 'Security' && block.qualifier.includes('secext');
  block.walk((field) => {
    if (isGeneratedId(field) || (isSecurity && PER_MESSAGE_ELEMENTS.has(field.name))) mask.set(field, null);
  });
}

const isGeneratedId = ({ kind, name, qualifier }: Field): boolean =>
  kind === 'attribute' && name === 'Id' && qualifier.includes('utility');

/** Content ids are random, so each `cid:` reference is matched by the index of the part that it refers to. */
function maskAttachmentReferences({ body }: Request, envelope: Field, mask: Mask): void {
  const partIndexes = new Map(
    body.document.sections?.map(({ headers }, partIndex) => [
      `cid:${headers.get('content-id')?.replace(/^<|>$/g, '') ?? ''}`,
      partIndex,
    ]),
  );
  envelope.walk((field) => {
    const partIndex = field.value.startsWith('cid:') ? partIndexes.get(decodePercent(field.value)) : undefined;
    if (partIndex !== undefined) mask.set(field, `\0part ${partIndex}`);
  });
}

/** Whether `body` is a WSDL document or an XML schema, which a WSDL document may import. */
export function isServiceDescription(body: Body): boolean {
  const root =
    body.document.format === 'xml' ? body.document.root.children.find(({ kind }) => kind === 'element') : undefined;
  return (
    !!root && ['definitions', 'description', 'schema'].includes(root.name) && /wsdl|XMLSchema/.test(root.qualifier)
  );
}

export const getSoapContentType = (namespace: string): string =>
  `${namespace === SOAP_11 ? 'text/xml' : 'application/soap+xml'}; charset=utf-8`;

/** @param namespace the envelope namespace, which selects SOAP 1.1 or 1.2 */
export const createEnvelope = (namespace: string, content: string): string =>
  `<?xml version="1.0" encoding="utf-8"?>\n<soap:Envelope xmlns:soap="${namespace}"><soap:Body>${content}</soap:Body></soap:Envelope>\n`;

/** Returns an envelope with a SOAP fault. `reason` and `detail` must be escaped as XML already. */
export function createFault(
  namespace: string,
  reason: string,
  { isSenderFault = false, subcode = '', detail = '' } = {},
): string {
  const wrapElement = (name: string, content: string): string => content && `<${name}>${content}</${name}>`;
  const createFaultEnvelope = (...elements: string[]): string =>
    createEnvelope(namespace, `<soap:Fault>${elements.join('')}</soap:Fault>`);
  if (namespace === SOAP_11) {
    return createFaultEnvelope(
      `<faultcode>soap:${isSenderFault ? 'Client' : 'Server'}${subcode && `.${subcode}`}</faultcode>`,
      `<faultstring>${reason}</faultstring>`,
      wrapElement('detail', detail),
    );
  }
  const subcodeElement = wrapElement('soap:Subcode', wrapElement('soap:Value', subcode));
  return createFaultEnvelope(
    `<soap:Code><soap:Value>soap:${isSenderFault ? 'Sender' : 'Receiver'}</soap:Value>${subcodeElement}</soap:Code>`,
    `<soap:Reason><soap:Text xml:lang="en">${reason}</soap:Text></soap:Reason>`,
    wrapElement('soap:Detail', detail),
  );
}
