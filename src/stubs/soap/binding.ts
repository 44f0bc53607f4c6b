import type { Element } from '@xmldom/xmldom';
import { getOwn, isJsonObject } from '../../exchange/json-values.js';
import type { Random } from '../invocation/random.js';
import { toXmlText } from '../templates/markup-escaper.js';
import type { SoapOperation } from './response.js';
import { XmlSampler } from './xml-sampler.js';
import { type Definitions, findAncestor, findChildren, getAttribute } from './xsd.js';

/** The content of the SOAP body in an operation's input or output. */
interface BodyDefinition {
  /** The namespace of the wrapper element in RPC style. */
  readonly namespace: string | undefined;
  /** For each message part, the element declaration that it references, or else the `part` itself. */
  readonly elements: readonly Element[];
}

/** Returns the operations of a WSDL `binding`, or none if it is not a SOAP binding. */
export function parseBinding(binding: Element, definitions: Definitions): SoapOperation[] {
  // Some toolkits put a proprietary `binding` extension before the SOAP one.
  const protocolBindings = findChildren(binding, 'binding');
  const soapBinding =
    protocolBindings.find(({ namespaceURI }) => namespaceURI?.includes('/wsdl/soap')) ?? protocolBindings[0];
  const isSoap = [soapBinding?.namespaceURI, getAttribute(soapBinding, 'transport')].some((uri) =>
    uri?.includes('/soap'),
  );
  if (!isSoap) return [];

  const abstractOperations = findChildren(definitions.resolveDefinition('portType', binding, 'type'), 'operation');
  return findChildren(binding, 'operation').map((boundOperation): SoapOperation => {
    const name = getAttribute(boundOperation, 'name') ?? '';
    const [soapOperation] = findChildren(boundOperation, 'operation');
    const isRpc = (getAttribute(soapOperation, 'style') ?? getAttribute(soapBinding, 'style')) === 'rpc';
    // An operation that is missing from the port type is defined by its binding alone.
    const abstractOperation =
      abstractOperations.find((candidate) => getAttribute(candidate, 'name') === name) ?? boundOperation;
    const input = parseBodyDefinition(abstractOperation, boundOperation, 'input', definitions);
    const output = parseBodyDefinition(abstractOperation, boundOperation, 'output', definitions);
    const inputElement = input?.elements[0];
    return {
      name,
      inputElementName: isRpc ? name : (getAttribute(inputElement, 'name') ?? ''),
      action: getAttribute(soapOperation, 'soapAction'),
      matchesByAction: !isRpc && inputElement?.localName !== 'element',
      serializeOutput: output && createOutputSerializer(name, isRpc, output, definitions),
    };
  });
}

/** Returns `undefined` if the operation has no message in `direction`. */
function parseBodyDefinition(
  abstractOperation: Element,
  boundOperation: Element,
  direction: 'input' | 'output',
  definitions: Definitions,
): BodyDefinition | undefined {
  const [abstractMessage] = findChildren(abstractOperation, direction);
  if (!abstractMessage) return undefined;
  const [boundMessage] = findChildren(boundOperation, direction);
  const [body] = findChildren(boundMessage, 'body');
  const bodyPartNames = getAttribute(body, 'parts')?.split(/\s+/);
  const headerPartNames = findChildren(boundMessage, 'header')
    .filter((header) => getAttribute(header, 'message') === getAttribute(abstractMessage, 'message'))
    .map((header) => getAttribute(header, 'part'));
  // Without a `parts` attribute, the body has every part that is not bound to a header.
  const isBodyPart = (part: Element): boolean => {
    const name = getAttribute(part, 'name') ?? '';
    return bodyPartNames ? bodyPartNames.includes(name) : !headerPartNames.includes(name);
  };
  const parts = findChildren(definitions.resolveDefinition('message', abstractMessage, 'message'), 'part');
  return {
    namespace:
      getAttribute(body, 'namespace') ?? getAttribute(findAncestor(boundOperation, 'definitions'), 'targetNamespace'),
    elements: parts.filter(isBodyPart).map((part) => definitions.resolveDefinition('element', part, 'element') ?? part),
  };
}

function createOutputSerializer(
  operationName: string,
  isRpc: boolean,
  { namespace, elements }: BodyDefinition,
  definitions: Definitions,
): (values?: unknown, random?: Random) => string {
  // `values` is the content of a single document-style element. In any other body, it is keyed by element name.
  const isSingleDocument = !isRpc && elements.length === 1;
  const getElementValue = (element: Element, values: unknown): unknown => {
    if (isSingleDocument) return values;
    return isJsonObject(values) ? getOwn(values, getAttribute(element, 'name') ?? '') : undefined;
  };
  return (values, random) => {
    const sampler = new XmlSampler(definitions, random);
    const content = elements
      .map((element) =>
        sampler.generateElement(element, getElementValue(element, values), { namespace: '', ancestorTypes: [] }),
      )
      .join('');
    if (!isRpc) return content;
    return `<m:${operationName}Response xmlns:m="${toXmlText(namespace)}">${content}</m:${operationName}Response>`;
  };
}
