import { isJsonObject, toArray, getOwn, toText, type JsonObject } from '../../exchange/json-values.js';
import type { Description } from './description.js';
import { asObject } from './grammar.js';

/** These values are public: `wsrec check` reports them as a violation's `in` field. */
export type MessageDirection = 'request' | 'reply';

/** A `oneOf` or an `anyOf`. */
export interface SchemaChoice {
  readonly keyword: 'oneOf' | 'anyOf';
  readonly branches: readonly unknown[];
  readonly discriminator: Discriminator | undefined;
}

export interface Discriminator {
  readonly property: string;
  readonly mapping: JsonObject;
}

const MATCH_ANY = /(?:)/;

/** Queries a description's schemas through `$ref` and `allOf`. A part is one schema object that applies to a value. */
export class SchemaReader {
  constructor(readonly description: Description) {}

  /** Flattens `$ref` and `allOf` into the schema objects that all apply to a value, outermost first. */
  getParts(...schemas: readonly unknown[]): JsonObject[] {
    const parts: JsonObject[] = [];
    const pendingSchemas = new Set(schemas);
    for (const schema of pendingSchemas) {
      if (!isJsonObject(schema)) continue;
      const target = this.description.getReferenceTarget(schema);
      pendingSchemas.add(target);
      // Before OpenAPI 3.1, the siblings of `$ref` are ignored.
      if (target !== undefined && this.description.version !== '3.1') continue;
      parts.push(schema);
      for (const part of toArray(schema.allOf)) pendingSchemas.add(part);
    }
    return parts;
  }

  /** Like `getParts`, but includes the parts of every `oneOf` and `anyOf` branch. */
  getPossibleParts(...schemas: readonly unknown[]): JsonObject[] {
    const parts = new Set(this.getParts(...schemas));
    for (const { oneOf, anyOf } of parts)
      for (const part of this.getParts(...toArray(oneOf), ...toArray(anyOf))) parts.add(part);
    return [...parts];
  }

  /**
   * Returns the undecided `oneOf` and `anyOf` of `part`. A choice is decided if one of its branches is in
   * `appliedSchemas`, as when `Cat` inherits from `Pet`, which is `oneOf: [Cat, Dog]`.
   */
  getChoices(part: JsonObject, appliedSchemas: readonly unknown[]): SchemaChoice[] {
    return (['oneOf', 'anyOf'] as const)
      .map((keyword) => ({ keyword, branches: toArray(part[keyword] ?? []), discriminator: getDiscriminator(part) }))
      .filter(({ branches }) => branches.length > 0)
      .filter(
        ({ branches }) => !branches.some((branch) => appliedSchemas.includes(this.description.dereference(branch))),
      );
  }

  /** Returns the schemas that `parts` apply to the property `name`. */
  getPropertySchemas(parts: readonly JsonObject[], name: string): unknown[] {
    return parts.flatMap(({ properties, patternProperties, additionalProperties }) => {
      const namedSchema = getOwn(this.description.dereference(properties), name);
      const patternEntries = Object.entries(asObject(patternProperties)).filter(([pattern]) =>
        compilePattern(pattern).test(name),
      );
      const schemas = [...toArray(namedSchema), ...patternEntries.map(([, schema]) => schema)];
      return schemas.length > 0 ? schemas : toArray(additionalProperties);
    });
  }

  getPropertyNames(parts: readonly JsonObject[]): string[] {
    return [...new Set(parts.flatMap(({ properties }) => Object.keys(this.description.dereference(properties))))];
  }

  /** Returns the names of the `readOnly` properties for a request, or of the `writeOnly` ones for a response. */
  getExcludedProperties(parts: readonly JsonObject[], direction: MessageDirection): string[] {
    const keyword = direction === 'request' ? 'readOnly' : 'writeOnly';
    return this.getPropertyNames(parts).filter((name) => {
      const schemas = this.getPropertySchemas(parts, name);
      return [...schemas.map(asObject), ...this.getParts(...schemas)].some((part) => part[keyword] === true);
    });
  }

  /** Returns the discriminator values that select `schema`: its keys in `mapping`, or else its name. */
  getDiscriminatorValues({ mapping }: Discriminator, schema: unknown): string[] {
    const name = this.description.getReferenceName(this.description.dereference(schema));
    const isSchemaReference = (target: string): boolean => {
      const lastSegment = target.replace(/.*\//, '');
      return (
        target === asObject(schema).$ref || lastSegment === name || lastSegment.replace(/\.(json|ya?ml)$/, '') === name
      );
    };
    const mappedTags = Object.keys(mapping).filter((tag) => isSchemaReference(toText(mapping[tag])));
    return mappedTags.length > 0 ? mappedTags : toArray(name).slice();
  }

  /** Whether `part` allows null through `nullable` or `x-nullable`, which apply only before OpenAPI 3.1. */
  isNullable(part: JsonObject): boolean {
    const { version } = this.description;
    return version !== '3.1' && (part['x-nullable'] === true || part.nullable === true);
  }
}

export const getTypes = (parts: readonly JsonObject[]): string[] =>
  parts.flatMap(({ type }) => toArray(type)).map(String);

export function getDiscriminator({ discriminator }: JsonObject): Discriminator | undefined {
  // In Swagger 2.0, `discriminator` is the property name itself.
  const { propertyName = discriminator, mapping } = asObject(discriminator);
  return typeof propertyName === 'string' ? { property: propertyName, mapping: asObject(mapping) } : undefined;
}

/** Patterns are often written for another regex engine. One that JavaScript doesn't support matches any string. */
export function compilePattern(pattern: string): RegExp {
  // JavaScript would misread `\A`, `\Z`, `\z` and POSIX classes without reporting an error.
  if (/\\[AZz]|\[:\w+:]/.test(pattern)) return MATCH_ANY;
  const hasPropertyEscape = /\\[pP]\{/.test(pattern);
  for (const flags of hasPropertyEscape ? ['u'] : ['u', '']) {
    try {
      return new RegExp(pattern, flags);
    } catch {
      // Retry without the `u` flag, which rejects unknown escapes.
    }
  }
  return MATCH_ANY;
}

/** Returns the numeric bounds of `part`. Before OpenAPI 3.1, `exclusiveMinimum` and `exclusiveMaximum` are booleans. */
export function getBounds(part: JsonObject): Record<string, number> {
  const keywordPairs = [
    ['minimum', 'exclusiveMinimum'],
    ['maximum', 'exclusiveMaximum'],
  ] as const;
  const bounds = keywordPairs.flatMap(([inclusive, exclusive]): [string, unknown][] => [
    [part[exclusive] === true ? exclusive : inclusive, part[inclusive]],
    [exclusive, part[exclusive]],
  ]);
  return Object.fromEntries(
    bounds.flatMap(([key, bound]) =>
      typeof bound === 'number' || typeof bound === 'bigint' ? [[key, Number(bound)]] : [],
    ),
  );
}
