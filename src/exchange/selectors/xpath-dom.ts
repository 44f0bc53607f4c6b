import type * as Xmldom from '@xmldom/xmldom';
import type { Document } from '../body.js';
import { getErrorMessage, UsageError } from '../errors.js';
import { Field } from '../field.js';
import { lazyRequire } from '../caching/lazy.js';
import { type Namespaces, resolvePrefix } from './namespaces.js';

/** The subset of the xpath package that is used here. Its own type declarations omit the parser. */
interface XPathPackage {
  parse(expression: string): {
    readonly expression: unknown;
    evaluate(context: { node: Xmldom.Node; namespaces: (prefix: string) => string }): XPathResult;
  };
  FunctionResolver: new () => { getFunction(name: string, namespace: string): unknown };
  XNodeSet: { prototype: NodeSet };
}

interface XPathResult {
  stringValue(): string;
  toArray?(): Xmldom.Node[];
}

interface NodeSet {
  nodes: Xmldom.Node[];
  size: number;
  tree: unknown;
  add(node: Xmldom.Node): void;
}

interface SyntaxNode {
  functionName?: string;
  variable?: string;
  localName?: string;
  prefix?: string | null;
  matches?(node: Xmldom.Node): boolean;
}

const loadXmldom = lazyRequire<typeof Xmldom>('@xmldom/xmldom');
const loadXPath = lazyRequire<XPathPackage>('xpath');
const ELEMENT_NODE = 1;
const ATTRIBUTE_NODE = 2;
const POSITION_PRECEDING = 2;
const POSITION_FOLLOWING = 4;

/** Compiles any XPath 1.0 expression with the xpath package. */
export function compileDomXPath(expression: string, namespaces: Namespaces): (document: Document) => readonly Field[] {
  const evaluator = parseXPath(expression);
  return (document) => {
    const { node, fields } = getDom(document.root);
    // An unknown prefix matches nothing and is not an error, because the selector may target another operation.
    const resolveNamespace = (prefix: string): string => resolvePrefix(prefix, namespaces, document.prefixes) ?? '\0';
    const result = evaluator.evaluate({ node, namespaces: resolveNamespace });
    if (!result.toArray) return [new Field('string', '', result.stringValue())];
    return result.toArray().flatMap((resultNode) => fields.get(resultNode) ?? []);
  };
}

function parseXPath(expression: string): ReturnType<XPathPackage['parse']> {
  try {
    patchNodeSetAdd(loadXPath().XNodeSet.prototype);
    const evaluator = loadXPath().parse(expression);
    prepareSyntaxTree(evaluator.expression);
    // The package checks argument counts only during evaluation, so evaluate once on a minimal document.
    evaluator.evaluate({
      node: getDom(Field.fromChildren('array', '', [new Field('element', 'a', '')])).node,
      namespaces: () => '\0',
    });
    return evaluator;
  } catch (error) {
    const countCharacter = (character: string): number => expression.split(character).length - 1;
    const unclosedPair = ['[]', '()'].find((pair) => countCharacter(pair.charAt(0)) > countCharacter(pair.charAt(1)));
    const reason = unclosedPair
      ? `expected "${unclosedPair.charAt(1)}"`
      : getErrorMessage(error).replace('XPath parse error', 'check its syntax');
    throw new UsageError(`"${expression}" is not valid XPath: ${reason}`);
  }
}

/** Rejects variables and unknown functions in `tree`, and makes its unprefixed names match in any namespace. */
function prepareSyntaxTree(tree: unknown): void {
  if (typeof tree !== 'object' || tree === null) return;
  const syntaxNode = tree as SyntaxNode;
  if (syntaxNode.variable) throw new Error('variables are not available');
  if (syntaxNode.functionName && !new (loadXPath().FunctionResolver)().getFunction(syntaxNode.functionName, '')) {
    throw new Error(`there is no function ${syntaxNode.functionName}()`);
  }
  if (syntaxNode.localName && !syntaxNode.prefix) {
    syntaxNode.matches = (node) =>
      (node.nodeType === ELEMENT_NODE || node.nodeType === ATTRIBUTE_NODE) && node.localName === syntaxNode.localName;
  }
  Object.values(tree).forEach(prepareSyntaxTree);
}

const nodeSetMembers = new WeakMap<readonly Xmldom.Node[], Set<Xmldom.Node>>();

/** Replaces `XNodeSet.add`, whose linear duplicate check makes building a set quadratic, with one that uses a `Set`. */
function patchNodeSetAdd(prototype: NodeSet): void {
  prototype.add = function add(this: NodeSet, node) {
    const members = nodeSetMembers.get(this.nodes) ?? new Set(this.nodes);
    nodeSetMembers.set(this.nodes, members);
    if (members.has(node)) return;
    members.add(node);
    this.size = this.nodes.push(node);
    this.tree = null;
  };
}

interface Dom {
  readonly node: Xmldom.Document;
  readonly fields: ReadonlyMap<Xmldom.Node, Field>;
}

const domCache = new WeakMap<Field, Dom>();

/** Builds a DOM from the parsed fields, so that DOM-based and simple XPath selectors see the same document. */
function getDom(root: Field): Dom {
  const cachedDom = domCache.get(root);
  if (cachedDom) return cachedDom;
  const document = new (loadXmldom().DOMImplementation)().createDocument(null, '');
  const fields = new Map<Xmldom.Node, Field>();
  const order = new Map<Xmldom.Node, number>();
  // xmldom's implementation scans all siblings on each comparison.
  function compareDocumentPosition(this: Xmldom.Node, other: Xmldom.Node): number {
    return (order.get(other) ?? 0) < (order.get(this) ?? 0) ? POSITION_PRECEDING : POSITION_FOLLOWING;
  }
  const registerNode = <T extends Xmldom.Node>(node: T, field: Field): T => {
    fields.set(node, field);
    order.set(node, order.size);
    return Object.assign(node, { compareDocumentPosition });
  };
  const appendChildren = (node: Xmldom.Node, parent: Field): void => {
    for (const field of parent.children) {
      const name = field.prefix ? `${field.prefix}:${field.name}` : field.name;
      if (field.kind === 'element') {
        appendChildren(
          node.appendChild(registerNode(document.createElementNS(field.qualifier || null, name), field)),
          field,
        );
      } else if (field.kind === 'attribute') {
        const attribute = registerNode(document.createAttributeNS(field.qualifier || null, name), field);
        attribute.value = field.value;
        attribute.nodeValue = field.value;
        (node as Xmldom.Element).setAttributeNodeNS(attribute);
      } else if (field.kind === 'text') node.appendChild(registerNode(document.createTextNode(field.value), field));
    }
    if (parent.value) node.appendChild(registerNode(document.createTextNode(parent.value), parent));
  };
  appendChildren(registerNode(document, root), root);
  const dom = { node: document, fields };
  domCache.set(root, dom);
  return dom;
}
