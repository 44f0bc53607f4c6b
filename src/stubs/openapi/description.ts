import { existsSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { decodePercent } from '../../exchange/syntax/form.js';
import { isArray, isJsonObject, getOwn, toText, type JsonObject } from '../../exchange/json-values.js';
import { type KeyPath, throwUsageError } from '../../input/validation-error.js';
import { findTypoCorrection } from '../../input/value-parsers.js';
import { GRAMMAR, type ChildRule, type ObjectKind, asObject } from './grammar.js';
import { SourceFile } from './source-file.js';

export type OpenApiVersion = '2.0' | '3.0' | '3.1';

/** A value and its location in a source file. */
interface SourceNode {
  readonly value: unknown;
  readonly file: SourceFile;
  readonly key?: string | number;
  readonly parent?: SourceNode;
}

interface DescriptionError {
  readonly node: SourceNode;
  readonly message: string;
}

const MAX_REPORTED_ERRORS = 10;
/** Limits the nested `$ref`s that are followed while one JSON Pointer is resolved. */
const MAX_POINTER_DEPTH = 8;

const getChildNode = (parent: SourceNode, key: string | number): SourceNode => ({
  value: Object.hasOwn(Object(parent.value) as object, key) ? (parent.value as JsonObject)[key] : undefined,
  file: parent.file,
  key,
  parent,
});

const getKeyPath = ({ parent, key = '' }: SourceNode): KeyPath => (parent ? [...getKeyPath(parent), key] : []);

/** A validated OpenAPI description. `$ref`s are resolved in a side table and not inlined, so cycles are allowed. */
export class Description {
  readonly version: OpenApiVersion;
  readonly root: JsonObject;
  readonly #files = new Map<string, SourceFile>();
  readonly #referenceTargets = new Map<JsonObject, unknown>();
  readonly #referenceNames = new Map<unknown, string>();
  readonly #identifierIndexes = new Map<SourceFile, Map<string, SourceNode>>();
  readonly #errors: DescriptionError[] = [];

  /** @param accessedPaths collects every file path that is read or found missing, even if validation fails */
  constructor(
    path: string,
    private readonly accessedPaths = new Set<string>(),
  ) {
    const file = this.#loadFile(path);
    this.root = asObject(file.value);
    this.version = parseVersion(this.root, file);
    this.#validateTree({ value: this.root, file });
    const lines = this.#errors
      .slice(0, MAX_REPORTED_ERRORS)
      .map(({ node, message }) => node.file.formatMessage(getKeyPath(node), message));
    const omittedCount = this.#errors.length - lines.length;
    if (omittedCount > 0) lines.push(`and ${omittedCount} more`);
    if (lines.length > 0) throwUsageError(lines.join('\n'));
  }

  get files(): SourceFile[] {
    return [...this.#files.values()];
  }

  /** Returns the direct target of `value.$ref`, or `undefined` if `value` is not a reference. */
  getReferenceTarget(value: JsonObject): unknown {
    return this.#referenceTargets.get(value);
  }

  /** Follows a chain of `$ref`s to its end. Returns `{}` if the result is not an object. */
  dereference(value: unknown): JsonObject {
    while (isJsonObject(value) && this.#referenceTargets.has(value)) value = this.#referenceTargets.get(value);
    return asObject(value);
  }

  /** Returns the key or file name by which `value` is referenced, such as `Pet`. */
  getReferenceName(value: unknown): string | undefined {
    return this.#referenceNames.get(value);
  }

  #loadFile(path: string): SourceFile {
    this.accessedPaths.add(path);
    const file = this.#files.get(resolve(path)) ?? new SourceFile(path);
    this.#files.set(resolve(path), file);
    return file;
  }

  #addError(node: SourceNode, message: string): void {
    this.#errors.push({ node, message });
  }

  /** Validates breadth-first with a queue, because recursion over a long `$ref` chain could overflow the stack. */
  #validateTree(root: SourceNode): void {
    const queue: { node: SourceNode; kind: ObjectKind }[] = [{ node: root, kind: 'root' }];
    const enqueueNode = (node: SourceNode, kind: ObjectKind): void => {
      queue.push({ node, kind });
    };
    const references: SourceNode[] = [];
    const visitedValues = new Set<unknown>();
    for (const { node, kind } of queue) {
      const { value } = node;
      const isBooleanSchema = kind === 'schema' && typeof value === 'boolean';
      if (visitedValues.has(value) || isBooleanSchema) continue;
      if (!isJsonObject(value)) {
        if (kind !== 'example') this.#addError(node, 'it must be an object with keys.');
        continue;
      }
      visitedValues.add(value);
      if (typeof value.$ref === 'string') {
        const target = this.#resolveReference(value.$ref, node);
        if (typeof target === 'string') this.#addError(getChildNode(node, '$ref'), target);
        else {
          this.#referenceTargets.set(value, target.value);
          this.#referenceNames.set(
            target.value,
            String(target.key ?? basename(target.file.path).replace(/\.\w+$/, '')),
          );
          references.push(node);
          enqueueNode(target, kind);
        }
        const allowsSiblingKeys = kind === 'path' || (kind === 'schema' && this.version === '3.1');
        if (!allowsSiblingKeys) continue;
      }
      this.#validateObject(node, value, kind, enqueueNode);
    }
    for (const node of references) this.#checkReferenceCycle(node);
  }

  #validateObject(
    node: SourceNode,
    value: JsonObject,
    kind: ObjectKind,
    visitChild: (node: SourceNode, kind: ObjectKind) => void,
  ): void {
    const { children = {}, requiredKeys = [], validators = {}, validateName } = GRAMMAR[kind];
    for (const key of requiredKeys) if (value[key] === undefined) this.#addError(node, `it needs "${key}".`);
    for (const key in value) {
      if (value[key] === null || key.startsWith('x-') || key === '$ref') continue;
      const error = validateName?.(key) ?? getOwn(validators, key)?.(value[key]);
      const childRule = getOwn(children, key) ?? children['*'];
      if (error) this.#addError(getChildNode(node, key), error);
      else if (childRule) {
        for (const child of this.#getChildNodes(getChildNode(node, key), childRule.shape))
          visitChild(child, childRule.kind);
      }
    }
  }

  #getChildNodes(node: SourceNode, shape: ChildRule['shape']): SourceNode[] {
    const { value, key } = node;
    // `items` is either one schema or, for a tuple, an array of schemas.
    if (isArray(value) && (shape === 'list' || key === 'items'))
      return value.map((_, index) => getChildNode(node, index));
    if (shape === 'single') return [node];
    if (shape === 'list' || !isJsonObject(value)) {
      this.#addError(node, `it must be ${shape === 'list' ? 'a list' : 'an object with keys'}.`);
      return [];
    }
    // No version allows `$ref` for an entire map, but `schemas: { $ref: index.yaml }` is a common layout.
    const target = typeof value.$ref === 'string' ? this.#resolveReference(value.$ref, node) : node;
    if (typeof target === 'string') {
      this.#addError(getChildNode(node, '$ref'), target);
      return [];
    }
    if (target !== node) this.#referenceTargets.set(value, target.value);
    return Object.keys(asObject(target.value)).map((name) => getChildNode(target, name));
  }

  #checkReferenceCycle(node: SourceNode): void {
    const visitedValues = new Set<unknown>();
    for (let current = node.value; isJsonObject(current); current = this.#referenceTargets.get(current)) {
      if (visitedValues.has(current)) {
        this.#addError(getChildNode(node, '$ref'), 'it leads only to other references, in a cycle.');
        return;
      }
      visitedValues.add(current);
    }
  }

  /** Returns the node that `reference` points to, or an error message. */
  #resolveReference(reference: string, referrer: SourceNode, depth = 0): SourceNode | string {
    const [, address = '', fragment = ''] = /^([^#]*)#?(.*)$/s.exec(reference) ?? [];
    const isUrl = /^([a-z][a-z\d+.-]+:|\/\/)/i.test(address);
    const name = decodePercent(address);
    const path = isAbsolute(name) ? name : join(dirname(referrer.file.path), name);
    let baseNode: SourceNode | undefined = { value: referrer.file.value, file: referrer.file };
    if (address && !isUrl && existsSync(path)) {
      const file = this.#loadFile(path);
      baseNode = { value: file.value, file };
    } else if (address) baseNode = this.#getIdentifierIndex(referrer.file).get(address);
    if (!baseNode && isUrl)
      return `"${reference}" is a URL, and wsrec never downloads a reference. Save that file beside the description, and refer to it by its path.`;
    if (!baseNode) {
      this.accessedPaths.add(path);
      return `there is no file ${path}.`;
    }
    if (/^[^/]/.test(fragment))
      return this.#getIdentifierIndex(baseNode.file).get(`#${fragment}`) ?? `nothing has the anchor "${fragment}".`;
    // In OpenAPI 3.1, a pointer inside a schema that has an `$id` is relative to that schema.
    let scope: SourceNode | undefined = address || this.version !== '3.1' ? undefined : referrer;
    while (scope && typeof asObject(scope.value).$id !== 'string') scope = scope.parent;
    const scopedTarget = scope && this.#resolvePointer(scope, fragment, reference, depth);
    return typeof scopedTarget === 'object' ? scopedTarget : this.#resolvePointer(baseNode, fragment, reference, depth);
  }

  /** Resolves a JSON Pointer (RFC 6901), following intermediate `$ref`s. Returns the node, or an error message. */
  #resolvePointer(baseNode: SourceNode, pointer: string, reference: string, depth: number): SourceNode | string {
    let node = baseNode;
    for (const token of decodePercent(pointer).split('/').slice(1)) {
      const key = token.replaceAll('~1', '/').replaceAll('~0', '~');
      const { $ref } = asObject(node.value);
      if (getChildNode(node, key).value === undefined && typeof $ref === 'string' && depth < MAX_POINTER_DEPTH) {
        const target = this.#resolveReference($ref, node, depth + 1);
        if (typeof target === 'object') node = target;
      }
      const child = getChildNode(node, isArray(node.value) ? Number(key) : key);
      if (child.value === undefined) {
        const suggestion =
          this.#errors.length < MAX_REPORTED_ERRORS && findTypoCorrection(key, Object.keys(asObject(node.value)));
        return `"${reference}" points to nothing: there is no "${key}".${suggestion ? ` Did you mean "${suggestion}"?` : ''}`;
      }
      node = child;
    }
    return node;
  }

  /** Returns the schemas of `file` keyed by `$id` and by `#anchor`. The index is built on first use. */
  #getIdentifierIndex(file: SourceFile): Map<string, SourceNode> {
    const cachedIndex = this.#identifierIndexes.get(file);
    if (cachedIndex) return cachedIndex;
    const nodesByIdentifier = new Map<string, SourceNode>();
    const queue: SourceNode[] = [{ value: file.value, file }];
    const visitedValues = new Set<unknown>();
    for (const node of queue) {
      const { value } = node;
      if (typeof value !== 'object' || value === null || visitedValues.has(value)) continue;
      visitedValues.add(value);
      const { $id, $anchor } = asObject(value);
      if (typeof $id === 'string') nodesByIdentifier.set($id, node).set(basename($id), node);
      if (typeof $anchor === 'string') nodesByIdentifier.set(`#${$anchor}`, node);
      for (const key of Object.keys(value)) queue.push(getChildNode(node, isArray(value) ? Number(key) : key));
    }
    this.#identifierIndexes.set(file, nodesByIdentifier);
    return nodesByIdentifier;
  }
}

function parseVersion({ swagger, openapi }: JsonObject, file: SourceFile): OpenApiVersion {
  // YAML parses an unquoted 2.0 or 3.0 as a number, which has no ".0" when it is converted to a string.
  if (/^2(\.0)?$/.test(toText(swagger))) return '2.0';
  if (/^3($|\.0(\.|$))/.test(toText(openapi))) return '3.0';
  if (/^3\.1(\.|$)/.test(toText(openapi))) return '3.1';
  const key = openapi === undefined ? 'swagger' : 'openapi';
  if ((openapi ?? swagger) === undefined)
    file.reject([], 'this is not an OpenAPI description, which has a line such as "openapi: 3.1.0" or "swagger: 2.0".');
  return file.reject([key], `wsrec reads the versions 2.0, 3.0 and 3.1, and this is ${toText(openapi ?? swagger)}.`);
}

const MAX_CACHED_DESCRIPTIONS = 8;
const descriptionCache = new Map<string, Description>();

/**
 * Loads the description at `path`, or returns the cached one if none of its files has changed. The settings and the
 * stubs both load it, and so does every stub reload.
 *
 * @param trackFile is called with each file path that the description depends on, even if loading fails
 */
export function loadDescription(path: string, trackFile: (path: string) => void): Description {
  const cacheKey = `${process.cwd()}\0${path}`;
  const cachedDescription = descriptionCache.get(cacheKey);
  const accessedPaths = new Set(cachedDescription?.files.map((file) => file.path));
  try {
    if (cachedDescription?.files.every(({ isUnchanged }) => isUnchanged)) return cachedDescription;
    if (descriptionCache.size >= MAX_CACHED_DESCRIPTIONS) descriptionCache.clear();
    const description = new Description(path, accessedPaths);
    descriptionCache.set(cacheKey, description);
    return description;
  } finally {
    for (const accessedPath of accessedPaths) trackFile(accessedPath);
  }
}
