import { appendToGroup } from '../../exchange/group-by.js';
import { isArray, toArray, toNumber, getOwn, parseJsonValue, type JsonObject } from '../../exchange/json-values.js';
import type { Encoding } from './contract.js';
import { type SchemaReader, getTypes } from './schema-reader.js';
import type { SchemaValidator } from './schema-validator.js';

/** A name-value pair from a query, a form, a header, a cookie or the path. */
export interface NamedText {
  readonly name: string;
  readonly value: string;
}

const DELIMITERS: Record<string, string> = { spaceDelimited: ' ', tabDelimited: '\t', pipeDelimited: '|' };
const MAX_DEEP_OBJECT_DEPTH = 20;

const splitPair = (text: string): NamedText => {
  const [, name = '', value = ''] = /^([^=]*)=?(.*)$/s.exec(text) ?? [];
  return { name, value };
};

/** Deserializes parameters and form fields from strings into the types that their schemas declare. */
export class ParameterParser {
  constructor(
    private readonly schemas: SchemaReader,
    private readonly validator: SchemaValidator,
  ) {}

  /**
   * Parses the parameter `name` from `pairs`. Returns `undefined` if it is absent.
   *
   * @param otherNames the declared parameter names, which are not treated as members of this parameter
   */
  parse(
    pairs: readonly NamedText[],
    name: string,
    schema: unknown,
    encoding: Encoding,
    otherNames: readonly string[],
  ): unknown {
    const { style, explode, type } = encoding;
    let texts = pairs.filter((pair) => pair.name === name).map(({ value }) => value);
    if (type !== undefined)
      return texts[0] && type.includes('json') ? (parseJsonValue(texts[0]) ?? texts[0]) : texts[0];
    if (style === 'label') texts = texts.map((text) => text.replace(/^\./, ''));
    if (style === 'matrix') {
      const matrixPairs = texts.flatMap((text) => text.split(';').slice(1)).map(splitPair);
      return matrixPairs.length > 0 ? this.parse(matrixPairs, name, schema, { style: 'form', explode }, []) : texts[0];
    }

    const parts = this.schemas.getPossibleParts(schema);
    const types = getTypes(parts);
    const nestedPairs = pairs.filter((pair) => pair.name.startsWith(`${name}[`) && !otherNames.includes(pair.name));
    if (nestedPairs.length > 0 && texts.length === 0) return this.#parseDeepObject(nestedPairs, name, [schema]);
    const isObject = types.includes('object') || (types.length === 0 && parts.some((part) => part.properties));
    if (isObject && style === 'form' && explode && texts.length === 0) {
      const declaredNames = this.schemas.getPropertyNames(parts);
      const isProperty = (pair: NamedText): boolean =>
        declaredNames.length > 0 ? declaredNames.includes(pair.name) : !otherNames.includes(pair.name);
      return pairs.some(isProperty) ? this.#parseObject(pairs.filter(isProperty), parts) : undefined;
    }

    const [text] = texts;
    if (text === undefined) return undefined;
    const delimiter = getOwn(DELIMITERS, style) ?? (style === 'label' && explode ? '.' : ',');
    const isRepeated = explode && style !== 'simple' && style !== 'label';
    // A header list may have spaces after its commas (RFC 9110, 5.6.1).
    const splitItems = (list: string): string[] => (list ? list.split(style === 'simple' ? /, */ : delimiter) : []);
    const items = isRepeated ? texts : texts.flatMap(splitItems);
    const candidates: unknown[] = [];
    if (types.includes('array')) candidates.push(this.#parseArray(items, parts));
    if (isObject) {
      const isJson = text.startsWith('{');
      candidates.push(isJson ? parseJsonValue(text) : this.#parseObject(toPairs(splitItems(text), explode), parts));
    }
    const isScalar =
      candidates.length === 0 || types.some((schemaType) => !['array', 'object', 'null'].includes(schemaType));
    if (isScalar) {
      // Services differ in which value of a repeated parameter they use, so every value must be valid.
      const values = texts.map((item) => this.#parseScalar(item, [schema]));
      const invalidValues = values.filter((value) => !this.#isValid([schema], value));
      candidates.unshift(invalidValues.length > 0 ? invalidValues[0] : values[0]);
    }
    return candidates.find((value) => this.#isValid([schema], value)) ?? candidates[0] ?? text;
  }

  #isValid(schemas: readonly unknown[], value: unknown): boolean {
    return schemas.every((schema) => this.validator.validate(schema, value).length === 0);
  }

  /**
   * Returns the first valid interpretation of `text`. If none is valid, returns the one of the schema's type, so that
   * validation reports the violated constraint and not a type mismatch.
   */
  #parseScalar(text: string, schemas: readonly unknown[]): unknown {
    const types = getTypes(this.schemas.getPossibleParts(...schemas));
    const isJson = /^[[{]/.test(text) && (types.includes('object') || types.includes('array'));
    // Python clients send True and False.
    const booleanValue = /^(true|false)$/i.test(text) ? text.toLowerCase() === 'true' : undefined;
    const typedValue = isJson ? parseJsonValue(text) : (toNumber(text) ?? booleanValue);
    const candidates = [text, typedValue, ...(text === '' || text === 'null' ? [null] : [])];
    const validCandidates = candidates.filter((value) => value !== undefined && this.#isValid(schemas, value));
    if (validCandidates.length > 0) return validCandidates[0];
    return types.includes('string') ? text : (typedValue ?? text);
  }

  #parseArray(texts: readonly string[], parts: readonly JsonObject[]): unknown[] {
    const itemSchemas = parts.flatMap((part) => (isArray(part.items) ? [] : toArray(part.items))).slice(0, 1);
    // Swagger 2.0 allows nested arrays, with a different delimiter at each level.
    const isNested = getTypes(this.schemas.getParts(...itemSchemas)).includes('array');
    return texts.map((text) =>
      isNested && !text.startsWith('[')
        ? this.#parseArray(text.split(/[,| \t]/), this.schemas.getParts(...itemSchemas))
        : this.#parseScalar(text, itemSchemas),
    );
  }

  #parseObject(pairs: readonly NamedText[], parts: readonly JsonObject[]): JsonObject {
    const names = [...new Set(pairs.map(({ name }) => name))];
    const parseProperty = (name: string): unknown =>
      this.parse(pairs, name, this.schemas.getPropertySchemas(parts, name)[0], { style: 'form', explode: true }, names);
    return Object.fromEntries(names.map((name) => [name, parseProperty(name)]));
  }

  /**
   * `deepObject` specifies only one level, `a[b]=c`. Real services nest deeper, and write arrays as `a[]` or `a[0]`.
   */
  #parseDeepObject(pairs: readonly NamedText[], prefix: string, schemas: readonly unknown[], depth = 0): unknown {
    const parts = this.schemas.getPossibleParts(...schemas);
    const groups = new Map<string, NamedText[]>();
    for (const pair of pairs) {
      const key = /^\[([^\]]*)\]/.exec(pair.name.slice(prefix.length))?.[1];
      if (key !== undefined && depth < MAX_DEEP_OBJECT_DEPTH) appendToGroup(groups, key, pair);
    }
    const texts = pairs.map(({ value }) => value);
    const isArraySchema = getTypes(parts).includes('array');
    if (groups.size === 0)
      return isArraySchema ? this.#parseArray(texts, parts) : this.#parseScalar(texts[0] ?? '', schemas);
    if (isArraySchema && pairs.every(({ name }) => name === `${prefix}[]`)) return this.#parseArray(texts, parts);
    const members = [...groups].map(([key, group]) => {
      const memberSchemas = isArraySchema
        ? parts.flatMap((part) => toArray(part.items))
        : this.schemas.getPropertySchemas(parts, key);
      return [key, this.#parseDeepObject(group, `${prefix}[${key}]`, memberSchemas.slice(0, 1), depth + 1)] as const;
    });
    return isArraySchema ? members.map(([, value]) => value) : Object.fromEntries(members);
  }
}

/** An object is serialized as `R=1,G=2` with `explode`, and as `R,1,G,2` without it. */
const toPairs = (items: readonly string[], explode: boolean): NamedText[] =>
  explode ? items.map(splitPair) : items.flatMap((name, i) => (i % 2 ? [] : { name, value: items[i + 1] ?? '' }));
