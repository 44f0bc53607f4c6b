import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments, visit } from 'yaml';
import type { Field } from '../exchange/field.js';
import { ParseFailure } from '../exchange/syntax/failure.js';
import { parseJson } from '../exchange/syntax/json.js';
import { MAX_JSON_DEPTH, NumberLiteral, getFieldValueWithLiterals } from '../exchange/json-values.js';
import { type KeyPath, withUsageError, throwUsageError } from './validation-error.js';
import { normalizeNumbers } from './number-literals.js';
import { readTextFile } from './text-file.js';

/** A parsed YAML or JSON document that can map key paths to source lines. */
export interface SourceDocument {
  readonly value: unknown;
  /** Returns the location of the key at `path`, such as `wsrec.yaml:12`. */
  readonly locate: (path: KeyPath) => string;
}

/** Matches every JSON number that `JSON.parse` would round or reformat, with some false positives. */
const NON_CANONICAL_NUMBER = /\d{16}|[:,[]\s*(-0|-?\d+[.eE])/;

/** Reads the documents of a YAML or JSON file. An integer outside the safe range is a `bigint`. */
export const readYamlFile = (file: string, normalize?: typeof normalizeNumbers): SourceDocument[] =>
  parseYaml(readTextFile(file), file, normalize);

/**
 * @param file the file name to use in error messages
 * @param normalize decides which numbers keep their source format as a `NumberLiteral`
 */
export function parseYaml(source: string, file: string, normalize = normalizeNumbers): SourceDocument[] {
  const lineCounter = new LineCounter();
  const text = source.replace(/\r\n?/g, '\n');
  const formatLocation = (offset: number): string => `${file}:${lineCounter.linePos(offset).line}`;

  // Large files are usually generated JSON, which `parseJson` parses twenty times as fast as the yaml package.
  const json = /^\s*[[{]/.test(text) && parseJson(text, MAX_JSON_DEPTH);
  if (json && !(json instanceof ParseFailure)) {
    for (const { index } of text.matchAll(/^/gm)) lineCounter.addNewLine(index);
    return [
      {
        value: NON_CANONICAL_NUMBER.test(text)
          ? normalize(getFieldValueWithLiterals(json))
          : (JSON.parse(text) as unknown),
        locate: (path) => formatLocation(findField(json, path).start),
      },
    ];
  }

  return parseAllDocuments(text, { lineCounter, prettyErrors: false, merge: true }).map((document) => {
    const [error] = document.errors;
    if (error) {
      const format = file.endsWith('.json') ? 'JSON' : 'YAML';
      throwUsageError(
        `${formatLocation(error.pos[0])}: this is not valid ${format}: ${error.message}.${getHint(error.message)}`,
      );
    }
    let normalizeValue = (value: unknown): unknown => value;
    visit(document, {
      Scalar(role, node) {
        const { value, source: text = '' } = node;
        if (typeof value !== 'number' || (Number.isSafeInteger(value) && String(value) === text)) return;
        if (/^-?\d{16,}$/.test(text) && !Number.isSafeInteger(value)) node.value = BigInt(text);
        else if (role !== 'key') node.value = NumberLiteral.from(text, value);
        normalizeValue = normalize;
      },
      Alias(_, { source, range }, ancestors) {
        if (ancestors.some((node) => isNode(node) && node.anchor === source))
          throwUsageError(`${formatLocation(range?.[0] ?? 0)}: *${source} is inside its own anchor.`);
      },
      Pair(_, { key }) {
        if (isMap(key))
          throwUsageError(`${formatLocation(key.range?.[0] ?? 0)}: put quotes around text that starts with "{{".`);
      },
    });

    const toValue = (): unknown => normalizeValue(document.toJS({ maxAliasCount: 100_000 }));
    return {
      value: withUsageError(`${file}: this is not valid YAML`, toValue),
      locate: (path) => formatLocation(findKeyOffset(document, path)),
    };
  });
}

/** Returns the source offset of the key or item at `path`, or of its nearest existing ancestor. */
function findKeyOffset(document: Document.Parsed, path: KeyPath): number {
  let node: unknown = document.contents;
  let offset = document.range[0];
  for (const step of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step) : undefined;
    node = isSeq(node) ? node.items[Number(step)] : pair?.value;
    const keyOrItem = pair?.key ?? node;
    if (isNode(keyOrItem)) offset = keyOrItem.range?.[0] ?? offset;
  }
  return offset;
}

/** Returns the field at `path`. A step that does not exist is skipped. */
const findField = (root: Field, path: KeyPath): Field =>
  path.reduce<Field>(
    (parent, step) => (typeof step === 'number' ? parent.children[step] : parent.getChild(String(step))) ?? parent,
    root,
  );

const getHint = (message: string): string =>
  /flow/i.test(message)
    ? ' In a [list] or {braces}, put quotes around a selector or a template that has brackets, braces or commas.'
    : '';
