import type { Document } from '../body.js';
import type { Field } from '../field.js';
import { type Namespaces, resolvePrefix } from './namespaces.js';
import { compileDomXPath } from './xpath-dom.js';

interface XPathStep {
  readonly isDescendant: boolean;
  readonly kind: 'element' | 'attribute' | 'text';
  readonly prefix: string | undefined;
  readonly name: string;
}

const STEP = /(\/\/?)(?:(text\(\))|(@?)(?:([A-Za-z_][\w.-]*):)?([A-Za-z_][\w.-]*|\*))/gy;
/** `evaluateSteps` stores one state per step in the bits of a 32-bit integer. */
const MAX_STEPS = 30;

/**
 * Compiles an XPath 1.0 expression, in which an unprefixed name matches in any namespace. A simple path of names is
 * evaluated in one traversal of the fields. Only other expressions need a DOM.
 */
export function compileXPath(expression: string, namespaces: Namespaces): (document: Document) => readonly Field[] {
  const matches = [...expression.matchAll(STEP)];
  const isSimplePath = matches.reduce((length, [step]) => length + step.length, 0) === expression.length;
  const steps = matches.map(toStep);
  if (!isSimplePath || steps.length === 0 || steps.length > MAX_STEPS) return compileDomXPath(expression, namespaces);
  return (document) => evaluateSteps(document, steps, namespaces);
}

function toStep([, slashes, textTest, atSign, prefix, name = '*']: RegExpMatchArray): XPathStep {
  const nodeKind = atSign ? 'attribute' : 'element';
  return { isDescendant: slashes === '//', kind: textTest ? 'text' : nodeKind, prefix, name };
}

/** Runs `steps` as an automaton: bit `i` of `states` is set if step `i` may match a child of the current field. */
function evaluateSteps({ root, prefixes }: Document, steps: readonly XPathStep[], namespaces: Namespaces): Field[] {
  const matches: Field[] = [];
  const lastIndex = steps.length - 1;
  const matchesStep = (field: Field, { kind, name, prefix }: XPathStep): boolean =>
    field.kind === kind &&
    (name === '*' || name === field.name) &&
    (prefix === undefined || field.qualifier === resolvePrefix(prefix, namespaces, prefixes));

  const visitChildren = (parent: Field, states: number): void => {
    // An element with text-only content has no text child, so the element represents that text node.
    const selectsText = states >> lastIndex !== 0 && steps[lastIndex]?.kind === 'text';
    if (selectsText && parent.kind === 'element' && parent.value) matches.push(parent);
    for (const field of parent.children) {
      let nextStates = 0;
      let i = 0;
      for (const step of steps) {
        if ((states >> i) & 1) {
          if (step.isDescendant) nextStates |= 1 << i;
          if (matchesStep(field, step)) {
            if (i === lastIndex) matches.push(field);
            else nextStates |= 2 << i;
          }
        }
        i++;
      }
      if (nextStates && field.kind === 'element') visitChildren(field, nextStates);
    }
  };
  visitChildren(root, 1);
  return matches;
}
