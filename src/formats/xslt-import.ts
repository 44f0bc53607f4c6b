import { basename } from 'node:path';
import { DOMImplementation, DOMParser, type Document, type Element, type Node, XMLSerializer } from '@xmldom/xmldom';
import { HeaderList } from '../exchange/headers.js';
import type { Request } from '../exchange/request.js';
import { compileXPath } from '../exchange/selectors/xpath.js';
import { type ImportedExchange, createResponse, createRequest } from './imported-exchange.js';
import type { ImportEntry, ImportFile } from './import-file.js';

export const XSL_NAMESPACE = 'http://www.w3.org/1999/XSL/Transform';
export const WSR_NAMESPACE = 'http://kjw.pt/ws-recorder';
const XML_HEADERS = new HeaderList(['Content-Type', 'text/xml; charset=utf-8']);

/** The test of one `xsl:when` or `xsl:otherwise` in a sample's decision tree. */
interface BranchCondition {
  readonly xpath: string | undefined;
  /** The value that `xpath` must have: `null` if it must be absent, and `undefined` for any value. */
  readonly value: string | null | undefined;
  readonly element: Element;
}

const getChildElements = (node: Node): Element[] =>
  [...node.childNodes].filter((child): child is Element => child.nodeType === child.ELEMENT_NODE);
const isXslElement = (element: Element, name: string): boolean =>
  element.namespaceURI === XSL_NAMESPACE && element.localName === name;

/** Returns a sample's only `xsl:template`, and the `xsl:choose` at the root of its decision tree. */
function parseStylesheet(text: string): { template: Element; rootChoose: Element | undefined } {
  const stylesheet = new DOMParser({ onError: () => undefined }).parseFromString(text.trimStart(), 'text/xml');
  const [template, ...otherTemplates] = stylesheet.getElementsByTagNameNS(XSL_NAMESPACE, 'template');
  if (!template || otherTemplates.length > 0) throw new Error('a ws-recorder sample has exactly one template');
  return { template, rootChoose: template.getElementsByTagNameNS(XSL_NAMESPACE, 'choose')[0] };
}

const findChoose = (branch: Element): Element | undefined =>
  getChildElements(branch).find((child) => isXslElement(child, 'choose'));
const isEmptyBranch = (branch: Element): boolean => branch.getElementsByTagNameNS(WSR_NAMESPACE, 'empty').length > 0;

export interface SampleResponse {
  readonly bytes: Buffer;
  /** No `xsl:otherwise` was taken, so the response was recorded for exactly this request. */
  readonly isExact: boolean;
}

export type SampleResponder = (request: Request) => SampleResponse | undefined;

/**
 * Compiles a sample to a function that responds as the stylesheet would, taking the first matching branch at each
 * level.
 */
export function compileSample(text: string): SampleResponder {
  const { template, rootChoose } = parseStylesheet(text);
  const tests = new Map<Element, ReturnType<typeof compileXPath>>();
  return ({ body: { document } }) => {
    const matchesBranch = (branch: Element): boolean => {
      if (!isXslElement(branch, 'when')) return isXslElement(branch, 'otherwise');
      const test =
        tests.get(branch) ??
        compileXPath(`boolean(${branch.getAttribute('test') ?? ''})`, getNamespacesInScope(branch));
      tests.set(branch, test);
      return test(document)[0]?.value === 'true';
    };
    if (document.format !== 'xml') return undefined;
    let branch = template;
    let isExact = true;
    for (let choose = rootChoose; choose; choose = findChoose(branch)) {
      const selectedBranch = getChildElements(choose).find(matchesBranch);
      if (!selectedBranch) return undefined;
      branch = selectedBranch;
      isExact &&= isXslElement(selectedBranch, 'when');
    }
    return isEmptyBranch(branch) ? undefined : { bytes: renderResponse(template, rootChoose, branch), isExact };
  };
}

function getNamespacesInScope(element: Element): Record<string, string> {
  const { parentNode } = element;
  const inheritedNamespaces =
    parentNode?.nodeType === element.ELEMENT_NODE ? getNamespacesInScope(parentNode as Element) : {};
  const declarations = [...element.attributes].filter(({ prefix }) => prefix === 'xmlns');
  return {
    ...inheritedNamespaces,
    ...Object.fromEntries(declarations.map(({ localName, value }) => [localName ?? '', value])),
  };
}

/** Parses a ws-recorder sample, whose file name is the operation name. Returns `undefined` if `text` is not XSLT. */
export function parseSample(text: string, path: string): ImportFile | undefined {
  if (!/^\s*</.test(text) || !text.includes(XSL_NAMESPACE)) return undefined;
  const { template, rootChoose } = parseStylesheet(text);
  const operation = basename(path).replace(/\.[^.]*$/, '');

  const leaves: { conditions: BranchCondition[]; branch: Element }[] = [];
  const collectLeaves = (branch: Element, conditions: BranchCondition[]): void => {
    const choose = conditions.length === 0 ? rootChoose : findChoose(branch);
    if (!choose && !isEmptyBranch(branch)) leaves.push({ conditions, branch });
    for (const child of choose ? getChildElements(choose) : []) {
      const test = child.getAttribute('test')?.trim();
      if (test !== 'false()') collectLeaves(child, [...conditions, { ...parseTest(test), element: child }]);
    }
  };
  collectLeaves(template, []);

  const xpathsByLevel: (string | undefined)[] = [];
  for (const { conditions } of leaves) {
    for (const [level, { xpath }] of conditions.entries()) xpathsByLevel[level] ??= xpath;
  }
  const key = xpathsByLevel.filter((xpath) => xpath !== undefined);
  const entries = leaves.map(({ conditions, branch }): ImportEntry => ({
    label: `${operation} [${conditions.map(({ value }) => (value === undefined ? '*' : JSON.stringify(value))).join(', ')}]`,
    toExchange(): ImportedExchange {
      if (conditions.some(({ xpath }, level) => xpath !== undefined && xpath !== xpathsByLevel[level]))
        throw new Error('its level tests more than one XPath');
      const wildcard = key.filter((xpath) => !conditions.some((condition) => condition.xpath === xpath));
      const request = createRequest('POST', '/', XML_HEADERS, synthesizeRequestBody(conditions), {
        operation,
        wildcard: wildcard.length > 0 ? wildcard : undefined,
      });
      return {
        request,
        response: createResponse(200, '', XML_HEADERS, renderResponse(template, rootChoose, branch)),
        recordedAt: undefined,
      };
    },
  }));
  // A sample has no HTTP data, so it matches any path and any SOAP action.
  return { entries, operations: { [operation]: { key, ignore: ['path', 'header:soapaction'] } } };
}

function parseTest(test: string | undefined): Pick<BranchCondition, 'xpath' | 'value'> {
  if (test === undefined) return { xpath: undefined, value: undefined };
  const toSelector = (xpath: string): string =>
    xpath
      .trim()
      .replace(/\*\[local-name\(\)='([^']+)'\]/g, '$1')
      .replace(/^(?!\/)/, 'xpath:');
  const negatedXPath = /^not\((.*)\)$/s.exec(test)?.[1];
  if (negatedXPath) return { xpath: toSelector(negatedXPath), value: null };
  const [, xpath = test, literal = ''] =
    /^((?:[^=[]|\[[^\]]*\])*)=\s*('[^']*'|"[^"]*"|concat\(.*\))$/s.exec(test) ?? [];
  const strings = [...literal.matchAll(/'([^']*)'|"([^"]*)"/g)].map(
    ([, singleQuoted, doubleQuoted]) => singleQuoted ?? doubleQuoted,
  );
  return { xpath: toSelector(xpath), value: literal ? strings.join('') : undefined };
}

/** Synthesizes the smallest document that satisfies `conditions`, because a sample stores no requests. */
function synthesizeRequestBody(conditions: readonly BranchCondition[]): Buffer {
  const document = new DOMImplementation().createDocument(null, '');
  const ensureRoot = (): Node => document.documentElement ?? document.appendChild(document.createElement('sample'));
  // Absolute paths come first, so that they determine the root element.
  const sortedConditions = conditions.toSorted(
    (a, b) => Number(a.xpath?.startsWith('//')) - Number(b.xpath?.startsWith('//')),
  );
  for (const { xpath, value, element } of sortedConditions) {
    if (xpath === undefined || value === null) continue;
    if (value === undefined || !/^(\/\/?[\w.:-]+|\/\/?\*)+(\/text\(\)|\/@[\w.:-]+)?$|^\/\/@[\w.:-]+$/.test(xpath)) {
      throw new Error(`no request can be synthesized for the test on ${xpath}`);
    }
    const resolveNamespace = (name: string): string | null =>
      name.includes(':') ? element.lookupNamespaceURI(name.split(':')[0] ?? '') : null;
    let node: Node = xpath.startsWith('//') ? ensureRoot() : document;
    const steps = xpath
      .replace(/\/text\(\)$/, '')
      .split(/\/+/)
      .slice(1);
    const attribute = steps.at(-1)?.startsWith('@') ? steps.pop()?.slice(1) : undefined;
    for (const step of steps) {
      const name = step === '*' ? 'any' : step;
      node =
        getChildElements(node).find((child) => child.nodeName === name) ??
        node.appendChild(document.createElementNS(resolveNamespace(name), name));
    }
    if (attribute) (node as Element).setAttributeNS(resolveNamespace(attribute), attribute, value);
    else node.textContent = value;
  }
  ensureRoot();
  return Buffer.from(new XMLSerializer().serializeToString(document));
}

/**
 * Renders the stylesheet's output for the leaf `branch`: `template`, with the branch's content in place of
 * `rootChoose`.
 */
function renderResponse(template: Element, rootChoose: Element | undefined, branch: Element): Buffer {
  const document: Document = new DOMImplementation().createDocument(null, '');
  const copyChildren = (source: Node, destination: Node): void => {
    for (const child of source.childNodes) {
      const element = child as Element;
      if (child === rootChoose) copyChildren(branch, destination);
      else if (child.nodeType === child.TEXT_NODE || child.nodeType === child.CDATA_SECTION_NODE) {
        // XSLT strips whitespace-only text nodes, except inside `xsl:text`.
        if (child.nodeValue?.trim() || isXslElement(source as Element, 'text'))
          destination.appendChild(document.createTextNode(child.nodeValue ?? ''));
      } else if (child.nodeType !== child.ELEMENT_NODE) continue;
      else if (isXslElement(element, 'text')) copyChildren(child, destination);
      else if (element.namespaceURI === XSL_NAMESPACE)
        throw new Error(`its response is computed with ${element.nodeName}`);
      else {
        const copy = document.createElementNS(element.namespaceURI, element.nodeName);
        for (const { namespaceURI, name, value } of element.attributes) {
          if (value !== XSL_NAMESPACE && value !== WSR_NAMESPACE)
            copy.setAttributeNS(namespaceURI, name, value.replace(/([{}])\1/g, '$1'));
        }
        copyChildren(child, destination.appendChild(copy));
      }
    }
  };
  copyChildren(template, document);
  return Buffer.from(new XMLSerializer().serializeToString(document));
}
