import { DOMImplementation, type Element } from '@xmldom/xmldom';

export const XSD_NAMESPACE = 'http://www.w3.org/2001/XMLSchema';
/** The result of resolving a type that is referenced but not defined. */
export const UNKNOWN_TYPE = '(unknown)';
/** The namespaces of XML Schema and its drafts, of SOAP encoding, and of XML itself. */
const BUILT_IN_NAMESPACE = /^http:\/\/www\.w3\.org\/[\d/]+XMLSchema$|soap[/-]encoding|XML\/1998/;
/** Type names that resolve to the built-in type even if their prefix is wrong or missing. */
const COMMON_TYPE =
  /^(string|boolean|decimal|float|double|int|integer|long|short|byte|date|time|dateTime|base64Binary)$/;

const getChildElements = (parent: Element | undefined): Element[] =>
  [...(parent?.childNodes ?? [])].filter((node): node is Element => node.nodeType === node.ELEMENT_NODE);

export const findChildren = (parent: Element | undefined, ...names: string[]): Element[] =>
  getChildElements(parent).filter(({ localName }) => names.includes(localName ?? ''));

export const getAttribute = (element: Element | undefined, name: string): string | undefined =>
  element?.getAttribute(name) ?? undefined;

export function findAncestor(element: Element, name: string): Element | undefined {
  let node = element.parentNode;
  while (node && node.localName !== name) node = node.parentNode;
  return (node ?? undefined) as Element | undefined;
}

/** An index of the top-level definitions of a WSDL and its imports. */
export class Definitions {
  readonly #byName = new Map<string, Element>();
  readonly #byLocalName = new Map<string, Element>();
  readonly #fallbackElements = new Map<string, Element>();

  /** @param onMissing is called for each name that is referenced but not defined */
  constructor(private readonly onMissing: (description: string, namespace: string, referrer: Element) => void) {}

  /** @param container a `definitions` or a `schema` element */
  add(container: Element): void {
    for (const element of getChildElements(container)) {
      const kind = element.localName?.replace(/^(complex|simple)Type/, 'type') ?? '';
      const key = `${kind} ${getAttribute(element, 'name') ?? ''}`;
      this.#byName.set(`${key} ${getAttribute(container, 'targetNamespace') ?? ''}`, element);
      this.#byLocalName.set(key, element);
    }
  }

  /**
   * Resolves the QName in `attribute` of `referrer`, such as `type="tns:Quote"`. Returns a built-in type as its name.
   */
  resolve(kind: string, referrer: Element, attribute: string): Element | string | undefined {
    const qualifiedName = getAttribute(referrer, attribute);
    if (qualifiedName === undefined) return undefined;
    const [name = '', prefix = ''] = qualifiedName.split(':').reverse();
    const namespace = referrer.lookupNamespaceURI(prefix) ?? '';
    const exactMatch = this.#byName.get(`${kind} ${name} ${namespace}`);
    if (!exactMatch && (BUILT_IN_NAMESPACE.test(namespace) || prefix === 'xml')) return name;
    // Fall back to the local name: an included schema that has no target namespace adopts that of the including one.
    const definition = exactMatch ?? this.#byLocalName.get(`${kind} ${name}`);
    if (definition) return definition;
    if (kind === 'type' && COMMON_TYPE.test(name)) return name;
    this.onMissing(`the ${kind} "${qualifiedName}"`, namespace, referrer);
    if (kind === 'type') return UNKNOWN_TYPE;
    return kind === 'element' ? this.#getFallbackElement(name, namespace) : undefined;
  }

  /** Returns a synthesized, untyped declaration for an element that is not defined. */
  #getFallbackElement(name: string, namespace: string): Element {
    const cachedElement = this.#fallbackElements.get(`${name} ${namespace}`);
    if (cachedElement) return cachedElement;
    const document = new DOMImplementation().createDocument(XSD_NAMESPACE, 'xs:schema');
    const element = document.createElementNS(XSD_NAMESPACE, 'xs:element');
    element.setAttribute('name', name);
    document.documentElement?.setAttribute('targetNamespace', namespace);
    document.documentElement?.appendChild(element);
    this.#fallbackElements.set(`${name} ${namespace}`, element);
    return element;
  }

  isFallbackElement(element: Element): boolean {
    return [...this.#fallbackElements.values()].includes(element);
  }

  /** Like `resolve`, but returns `undefined` for a built-in or unknown type. */
  resolveDefinition(kind: string, referrer: Element, attribute: string): Element | undefined {
    const definition = this.resolve(kind, referrer, attribute);
    return typeof definition === 'string' ? undefined : definition;
  }

  /** Finds a concrete member of the substitution group of the abstract element `head`. */
  findSubstitute(head: Element): Element | undefined {
    const member = [...this.#byName.values()].find(
      (candidate) => this.resolve('element', candidate, 'substitutionGroup') === head,
    );
    return member && getAttribute(member, 'abstract') === 'true' ? this.findSubstitute(member) : member;
  }

  /** Finds a concrete type that directly extends `type`. */
  findExtension(type: Element): Element | undefined {
    return [...this.#byName.values()].find((candidate) => {
      const [extension] = findChildren(findChildren(candidate, 'complexContent')[0], 'extension');
      return (
        extension && getAttribute(candidate, 'abstract') !== 'true' && this.resolve('type', extension, 'base') === type
      );
    });
  }
}
