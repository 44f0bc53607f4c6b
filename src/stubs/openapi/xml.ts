import { isArray, isJsonObject, toArray, toText, type JsonObject } from '../../exchange/json-values.js';
import { toXmlText } from '../templates/markup-escaper.js';
import { asObject } from './grammar.js';
import type { SchemaReader } from './schema-reader.js';

/** Serializes `value` as an XML document, according to the `xml` objects in `schema`. */
export function serializeXml(value: unknown, schema: unknown, schemas: SchemaReader): string {
  const getXmlOptions = (parts: readonly JsonObject[]): JsonObject => asObject(parts.find((part) => part.xml)?.xml);

  const serializeElement = (
    content: unknown,
    elementSchemas: readonly unknown[],
    defaultName: string,
    isRoot = false,
  ): string => {
    const parts = schemas.getPossibleParts(...elementSchemas);
    const xml = getXmlOptions(parts);
    const name = getQualifiedName(xml, defaultName);
    let attributes = formatNamespaceDeclaration(xml);
    let innerXml = '';
    if (isArray(content)) {
      const items = parts.flatMap((part) => toArray(part.items));
      const itemName = isRoot
        ? (schemas.description.getReferenceName(schemas.description.dereference(items[0])) ?? 'item')
        : (xml.wrapped === true && toText(xml.name)) || defaultName;
      innerXml = content.map((item) => serializeElement(item, items, itemName)).join('');
      if (xml.wrapped !== true && !isRoot) return innerXml;
    } else if (isJsonObject(content)) {
      const declarations = new Set([attributes]);
      for (const [key, member] of Object.entries(content)) {
        if (member === null) continue;
        const propertySchemas = schemas.getPropertySchemas(parts, key);
        const propertyXml = getXmlOptions(schemas.getParts(...propertySchemas));
        if (propertyXml.attribute !== true) innerXml += serializeElement(member, propertySchemas, key);
        else {
          const declaration = formatNamespaceDeclaration(propertyXml);
          if (propertyXml.prefix && !declarations.has(declaration)) attributes += declaration;
          declarations.add(declaration);
          attributes += ` ${getQualifiedName(propertyXml, key)}="${toXmlText(member)}"`;
        }
      }
    } else innerXml = toXmlText(content);
    return `<${name}${attributes}>${innerXml}</${name}>`;
  };
  const rootName = schemas.description.getReferenceName(schemas.description.dereference(schema)) ?? 'root';
  return `<?xml version="1.0" encoding="UTF-8"?>\n${serializeElement(value, [schema], rootName, true)}`;
}

const toXmlName = (text: string): string => text.replace(/[^\p{L}\d_.-]/gu, '_').replace(/^(?![\p{L}_])/u, '_');

/** Omits a `prefix` that has no `namespace`, because XML parsers reject an unbound prefix. */
const getQualifiedName = ({ prefix, namespace, name }: JsonObject, defaultName: string): string =>
  (prefix && namespace ? `${toXmlName(toText(prefix))}:` : '') + toXmlName(toText(name) || defaultName);

const formatNamespaceDeclaration = ({ prefix, namespace }: JsonObject): string =>
  namespace ? ` xmlns${prefix ? `:${toXmlName(toText(prefix))}` : ''}="${toXmlText(namespace)}"` : '';
