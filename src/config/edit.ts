import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { type Document, isCollection, isNode, isSeq, parseDocument, stringify } from 'yaml';
import { decodeTextFile } from '../exchange/encoding/charset.js';
import { readYamlFile } from '../input/yaml-file.js';
import type { OperationLists } from '../matching/miss/operations-yaml.js';
import { renameFile } from '../store/files/rename.js';
import { pickRedactionKeys } from './file.js';
import { findConfigFile } from './discovery.js';

interface ConfigWithOperations {
  readonly operations?: OperationLists;
}

/**
 * Adds selectors to the lists under `operations` in `file`, preserving its comments. Creates `file` if necessary.
 *
 * @param replacedKeys the lists to overwrite instead of extend, such as `key`
 */
export function addToOperations(file: string, operations: OperationLists, replacedKeys: readonly string[] = []): void {
  updateConfigFile(file, (document) => {
    const ensureMap = (path: string[]): void => {
      if (!isCollection(document.getIn(path, true))) document.setIn(path, document.createNode({}));
    };
    ensureMap(['operations']);
    for (const [name, lists] of Object.entries(operations)) {
      ensureMap(['operations', name]);
      for (const [key, selectors] of Object.entries(lists)) {
        if (!selectors) continue;
        const path = ['operations', name, key];
        const list = document.getIn(path, true);
        if (replacedKeys.includes(key)) {
          document.setIn(path, document.createNode(selectors, { flow: true }));
        } else if (isSeq(list)) {
          const existingSelectors = list.toJSON();
          for (const selector of selectors) if (!existingSelectors.includes(selector)) list.add(selector);
        } else {
          // The list is absent or a YAML alias. An alias is expanded, so that the anchored list is not modified.
          const existingSelectors = (document.toJS() as ConfigWithOperations).operations?.[name]?.[key] ?? [];
          const mergedSelectors = [...new Set([...existingSelectors, ...selectors])];
          document.setIn(path, document.createNode(mergedSelectors, { flow: true }));
        }
      }
    }
  });
}

/** Adds the stub file `name` to the `include` list of the configuration `file`. */
export function addToInclude(file: string, name: string): void {
  updateConfigFile(file, (document) => {
    const includeNode = document.get('include', true);
    const includeValue: unknown = isNode(includeNode) ? includeNode.toJS(document) : undefined;
    const names = [includeValue ?? []].flat();
    if (names.includes(name)) return;
    if (isSeq(includeNode)) includeNode.add(name);
    else document.set('include', document.createNode([...names, name], { flow: true }));
  });
}

function updateConfigFile(file: string, mutate: (document: Document) => void): void {
  const originalText = existsSync(file) ? decodeTextFile(readFileSync(file)) : getInheritedRedactionYaml();
  const document = parseDocument(originalText);
  // A file with only comments has no `contents`, and `yaml` would emit its comments after the new keys.
  const leadingComments = document.contents === null ? originalText : '';
  if (document.contents === null)
    Object.assign(document, { contents: document.createNode({}), comment: null, commentBefore: null });

  mutate(document);
  const text =
    leadingComments.replace(/(?<=[^\n])$/, '\n') + document.toString({ lineWidth: 0, flowCollectionPadding: false });
  writeFileSync(`${file}.tmp`, originalText.includes('\r\n') ? text.replace(/\r?\n/g, '\r\n') : text);
  renameFile(`${file}.tmp`, file);
}

/** A new file shadows the one in an ancestor directory, so it starts with a copy of that file's redaction keys. */
function getInheritedRedactionYaml(): string {
  const parentConfig = findConfigFile(true);
  const text = parentConfig?.isRedactionOnly
    ? stringify(pickRedactionKeys(readYamlFile(parentConfig.path)[0]?.value))
    : '';
  return text.trim() === '{}' ? '' : text;
}
