import type { Element } from '@xmldom/xmldom';
import { XSI_NAMESPACE } from '../../exchange/syntax/xml.js';
import {
  isArray,
  isJsonObject,
  toArray,
  mapValues,
  getOwn,
  toText,
  type JsonObject,
} from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import type { Random } from '../invocation/random.js';
import { toXmlText } from '../templates/markup-escaper.js';
import { toXmlElements } from './response.js';
import { generateSimpleValue } from './simple-values.js';
import { findAncestor, getAttribute, findChildren, type Definitions, UNKNOWN_TYPE } from './xsd.js';

const PARTICLES = ['element', 'sequence', 'all', 'choice', 'group', 'any'];
// Beyond these two limits, optional elements are omitted.
const MAX_OPTIONAL_DEPTH = 8;
const MAX_OPTIONAL_ELEMENT_COUNT = 2000;
/** A type that is nested deeper than this is assumed to require itself. */
const MAX_DEPTH = 100;

/** The state of an element that is being serialized. */
interface ElementFrame {
  readonly namespace: string;
  /** The stub's values for the child elements, `@attributes` and `#text`. */
  values: JsonObject | undefined;
  /** The keys of `values` that the element's type allows. */
  readonly declaredNames: string[];
  /** The types of the element and its ancestors, for recursion detection. */
  readonly ancestorTypes: readonly Element[];
  attributes: string;
  content: string;
}

/** Serializes schema-valid XML from a stub's values, and generates the values that are missing. */
export class XmlSampler {
  #generatedCount = 0;

  constructor(
    private readonly definitions: Definitions,
    private readonly random?: Random,
  ) {}

  /** @param declaration an `element` of a schema, or a `part` of a message */
  generateElement(
    declaration: Element,
    value: unknown,
    parent: Pick<ElementFrame, 'namespace' | 'ancestorTypes'>,
  ): string {
    const name = getAttribute(declaration, 'name') ?? '';
    const namespace = getNamespace(declaration, 'element');
    let type = this.#resolveType(declaration);
    const frame: ElementFrame = {
      namespace,
      values: isJsonObject(value) ? value : undefined,
      declaredNames: [],
      ancestorTypes: typeof type === 'object' ? [...parent.ancestorTypes, type] : parent.ancestorTypes,
      attributes: namespace === parent.namespace ? '' : ` xmlns="${toXmlText(namespace)}"`,
      content: '',
    };
    if (value === null) return `<${name}${frame.attributes} xmlns:xsi="${XSI_NAMESPACE}" xsi:nil="true"/>`;
    if (type === UNKNOWN_TYPE) return `<${name}${frame.attributes}>${toXmlElements(value)}</${name}>`;
    if (frame.ancestorTypes.length > MAX_DEPTH)
      throwUsageError(`"${name}" must contain itself, so no response is valid`);
    this.#generatedCount++;

    const concreteType =
      typeof type === 'object' && getAttribute(type, 'abstract') === 'true' && this.definitions.findExtension(type);
    if (concreteType) {
      type = concreteType;
      const typeNamespace = toXmlText(getAttribute(findAncestor(concreteType, 'schema'), 'targetNamespace'));
      frame.attributes += ` xmlns:xsi="${XSI_NAMESPACE}" xmlns:t="${typeNamespace}" xsi:type="t:${getAttribute(concreteType, 'name') ?? ''}"`;
    }
    const itemDeclaration = typeof type === 'object' ? toArrayItemDeclaration(type) : undefined;
    if (itemDeclaration) {
      // Without a value, the array gets one generated item.
      const defaultItems = parent.ancestorTypes.length < MAX_OPTIONAL_DEPTH ? [undefined] : [];
      const itemValues = value === undefined ? defaultItems : toArray(value);
      const items = itemValues.map((item) => this.generateElement(itemDeclaration, item, frame));
      return `<${name}${frame.attributes}>${items.join('')}</${name}>`;
    }
    if (typeof type === 'object' && type.localName === 'complexType') this.#appendComplexType(type, frame);
    const hasTextContent =
      typeof type !== 'object' || type.localName === 'simpleType' || findChildren(type, 'simpleContent').length > 0;
    if (hasTextContent) {
      frame.declaredNames.push('#text');
      frame.content = toXmlText(
        this.#generateSimpleContent(declaration, type, frame.values ? frame.values['#text'] : value),
      );
    } else if (value !== undefined && !frame.values) throwUsageError(`"${name}" must be an object`);
    const unknownName = Object.keys(frame.values ?? {}).find((key) => !frame.declaredNames.includes(key));
    if (unknownName !== undefined)
      throwUsageError(`"${name}" has no "${unknownName}". ${formatSuggestion(unknownName, frame.declaredNames)}`);
    return `<${name}${frame.attributes}>${frame.content}</${name}>`;
  }

  #resolveType(declaration: Element): Element | string | undefined {
    if (this.definitions.isFallbackElement(declaration)) return UNKNOWN_TYPE;
    return (
      this.definitions.resolve('type', declaration, 'type') ?? findChildren(declaration, 'complexType', 'simpleType')[0]
    );
  }

  #generateSimpleContent(declaration: Element, type: Element | string | undefined, value: unknown): string {
    if (value !== undefined) return toText(value);
    return (
      getAttribute(declaration, 'fixed') ??
      getAttribute(declaration, 'default') ??
      generateSimpleValue(type, this.definitions, this.random, this.#generatedCount++)
    );
  }

  #appendComplexType(type: Element, frame: ElementFrame): void {
    const [derivation] = findChildren(
      findChildren(type, 'complexContent', 'simpleContent')[0],
      'extension',
      'restriction',
    );
    const base =
      derivation?.localName === 'extension' && this.definitions.resolveDefinition('type', derivation, 'base');
    if (base && base.localName === 'complexType') this.#appendComplexType(base, frame);
    for (const particle of findChildren(derivation ?? type, ...PARTICLES)) this.#appendParticle(particle, frame);
    this.#appendAttributes(derivation ?? type, frame);
  }

  #appendParticle(particle: Element, frame: ElementFrame): void {
    const target = this.#resolveParticle(particle);
    const minOccurs = Number(getAttribute(particle, 'minOccurs') ?? 1);
    const children = findChildren(target, ...PARTICLES);
    const hasValue = (candidate: Element): boolean =>
      this.#getElementNames(candidate).some((name) => frame.values?.[name] !== undefined);
    const omitsOptional =
      !!frame.values ||
      frame.ancestorTypes.length > MAX_OPTIONAL_DEPTH ||
      this.#generatedCount > MAX_OPTIONAL_ELEMENT_COUNT ||
      this.#isRecursive(particle, frame);
    frame.declaredNames.push(...this.#getElementNames(particle).filter((name) => !frame.declaredNames.includes(name)));
    const isOmissible = (minOccurs === 0 && omitsOptional) || getAttribute(particle, 'maxOccurs') === '0';
    if (isOmissible && !hasValue(particle)) return;

    if (target.localName === 'element') {
      const name = getAttribute(target, 'name');
      if (name === undefined) return;
      const value = frame.values && getOwn(frame.values, name);
      const count = value === undefined ? Math.max(minOccurs, 1) : 1;
      const items = isArray(value) ? value : Array.from({ length: count }, () => value);
      for (const item of items) frame.content += this.generateElement(target, item, frame);
    } else if (target.localName === 'any') {
      if (minOccurs > 0)
        frame.content += /##(local|target)/.test(getAttribute(target, 'namespace') ?? '')
          ? '<any/>'
          : '<any xmlns="urn:example:any"/>';
    } else {
      const originalValues = frame.values;
      for (const values of this.#getRepetitions(particle, minOccurs, frame)) {
        frame.values = values;
        const branch =
          children.find(hasValue) ?? children.find((child) => !this.#isRecursive(child, frame)) ?? children[0];
        for (const child of target.localName === 'choice' ? toArray(branch) : children)
          this.#appendParticle(child, frame);
      }
      frame.values = originalValues;
    }
  }

  #resolveParticle(particle: Element): Element {
    const target = this.definitions.resolveDefinition(particle.localName ?? '', particle, 'ref') ?? particle;
    return (getAttribute(target, 'abstract') === 'true' && this.definitions.findSubstitute(target)) || target;
  }

  /** Returns the values for each repetition of a group. Repetition `i` takes item `i` of every array value. */
  #getRepetitions(particle: Element, minOccurs: number, { values }: ElementFrame): (JsonObject | undefined)[] {
    const lists = this.#getElementNames(particle)
      .map((name) => values?.[name])
      .filter(isArray);
    if (!values || lists.length === 0 || (getAttribute(particle, 'maxOccurs') ?? '1') === '1')
      return Array.from({ length: Math.max(minOccurs, 1) }, () => values);
    const length = Math.max(...lists.map((list) => list.length));
    return Array.from({ length }, (_, i) => mapValues(values, (value) => (isArray(value) ? value[i] : value)));
  }

  #getElements(particle: Element): Element[] {
    const target = this.#resolveParticle(particle);
    return target.localName === 'element'
      ? [target]
      : findChildren(target, ...PARTICLES).flatMap((child) => this.#getElements(child));
  }

  #getElementNames(particle: Element): string[] {
    return this.#getElements(particle).map((element) => getAttribute(element, 'name') ?? '');
  }

  #isRecursive(particle: Element, { ancestorTypes }: ElementFrame): boolean {
    return this.#getElements(particle).some((element) =>
      ancestorTypes.some((type) => type === this.#resolveType(element)),
    );
  }

  #appendAttributes(container: Element, frame: ElementFrame): void {
    for (const use of findChildren(container, 'attribute', 'attributeGroup')) {
      const declaration = this.definitions.resolveDefinition(use.localName ?? '', use, 'ref') ?? use;
      const name = getAttribute(declaration, 'name');
      if (use.localName === 'attributeGroup') {
        this.#appendAttributes(declaration, frame);
        continue;
      }
      if (name === undefined) continue;
      frame.declaredNames.push(`@${name}`);
      const value = frame.values?.[`@${name}`];
      if (value === undefined && getAttribute(use, 'use') !== 'required') continue;
      const namespace = getNamespace(declaration, 'attribute');
      const prefix = namespace && `a${frame.declaredNames.length}`;
      if (prefix) frame.attributes += ` xmlns:${prefix}="${toXmlText(namespace)}"`;
      const qualifiedName = prefix ? `${prefix}:${name}` : name;
      const text = this.#generateSimpleContent(declaration, this.#resolveType(declaration), value);
      frame.attributes += ` ${qualifiedName}="${toXmlText(text)}"`;
    }
  }
}

/**
 * A SOAP-encoded array declares its item type in `arrayType` on an `attribute` element. Rewrites that element in place
 * as the item's declaration and returns it, or returns `undefined` if `type` is not such an array.
 */
function toArrayItemDeclaration(type: Element): Element | undefined {
  const [attribute] = findChildren(
    findChildren(findChildren(type, 'complexContent')[0], 'restriction')[0],
    'attribute',
  );
  const itemType = [...(attribute?.attributes ?? [])].find(({ localName }) => localName === 'arrayType')?.value;
  if (!attribute || !itemType) return undefined;
  attribute.setAttribute('name', 'item');
  attribute.setAttribute('form', 'unqualified');
  attribute.setAttribute('type', itemType.replace(/\[.*/, ''));
  return attribute;
}

function getNamespace(declaration: Element, kind: 'element' | 'attribute'): string {
  const schema = findAncestor(declaration, 'schema');
  const form = getAttribute(declaration, 'form') ?? getAttribute(schema, `${kind}FormDefault`);
  return declaration.parentNode === schema || form === 'qualified'
    ? (getAttribute(schema, 'targetNamespace') ?? '')
    : '';
}
