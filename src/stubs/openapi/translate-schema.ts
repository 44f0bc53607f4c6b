import { isArray, isJsonObject, toArray, mapValues, type JsonObject } from '../../exchange/json-values.js';
import { getBounds, type MessageDirection, type SchemaReader } from './schema-reader.js';

// Translates one level of an OpenAPI schema to JSON Schema 2020-12 for Ajv. Subschemas are deferred to the custom
// keywords `child` and `choice`, so only the schemas that the data reaches are compiled, however many are linked.

const COPIED_KEYWORDS = [
  ...['enum', 'const', 'format', 'pattern', 'multipleOf', 'minLength', 'maxLength', 'minItems', 'maxItems'],
  ...['uniqueItems', 'minContains', 'maxContains', 'minProperties', 'maxProperties', 'dependentRequired'],
];
const CHILD_APPLICATORS = [
  'additionalProperties',
  'unevaluatedProperties',
  'unevaluatedItems',
  'contains',
  'propertyNames',
];
const IN_PLACE_APPLICATORS = ['not', 'if', 'then', 'else'];

/** Stores a subschema and returns its index. Ajv schemas must be plain data, so they refer to it by that index. */
export type RegisterSubschema = (subschema: unknown) => number;

export function translateSchemaLevel(
  root: unknown,
  direction: MessageDirection,
  schemas: SchemaReader,
  registerSubschema: RegisterSubschema,
): JsonObject | boolean {
  const { description } = schemas;
  const parts = schemas.getParts(root);
  const excludedProperties = schemas.getExcludedProperties(parts, direction);
  // Only Swagger 2.0 forbids `readOnly` properties in a request. Later versions let the service ignore them.
  const forbiddenProperties = direction === 'reply' || description.version === '2.0' ? excludedProperties : [];
  const oneWayViolation = { oneWay: direction === 'reply' ? 'write-only' : 'read-only' };
  // These two keywords depend on the properties and items that a branch evaluated, which a deferred branch would hide.
  const inlinesBranches = parts.some((part) => 'unevaluatedProperties' in part || 'unevaluatedItems' in part);
  const deferSubschema = (schema: unknown): unknown =>
    typeof schema === 'boolean' ? schema : { child: registerSubschema(schema) };

  const translateSchema = (schema: unknown, ancestors: readonly unknown[]): JsonObject | boolean => {
    if (!isJsonObject(schema) || ancestors.includes(schema)) return schema !== false;
    const visitedSchemas = [...ancestors, schema];
    const inlineSubschema = (subschema: unknown): JsonObject | boolean => translateSchema(subschema, visitedSchemas);
    const target = description.getReferenceTarget(schema);
    if (target !== undefined && description.version !== '3.1') return inlineSubschema(target);

    const jsonSchema: Record<string, unknown> = getBounds(schema);
    const hasKeyword = (keyword: string): boolean => schema[keyword] !== undefined && schema[keyword] !== null;
    for (const keyword of COPIED_KEYWORDS.filter(hasKeyword)) jsonSchema[keyword] = convertBigInts(schema[keyword]);
    if (schema.const === null) jsonSchema.const = null;
    if (toArray(schema.enum).length === 0) delete jsonSchema.enum;
    for (const keyword of CHILD_APPLICATORS.filter(hasKeyword)) jsonSchema[keyword] = deferSubschema(schema[keyword]);
    for (const keyword of IN_PLACE_APPLICATORS.filter(hasKeyword))
      jsonSchema[keyword] = inlineSubschema(schema[keyword]);
    for (const keyword of ['properties', 'patternProperties'].filter(hasKeyword))
      jsonSchema[keyword] = mapValues(description.dereference(schema[keyword]), (property, name) =>
        forbiddenProperties.includes(name) ? oneWayViolation : deferSubschema(property),
      );
    if (hasKeyword('dependentSchemas'))
      jsonSchema.dependentSchemas = mapValues(description.dereference(schema.dependentSchemas), inlineSubschema);
    if (isArray(schema.required))
      jsonSchema.required = schema.required.filter((name) => !excludedProperties.includes(name as string));
    const { items, prefixItems, additionalItems } = schema;
    // Older drafts define a tuple with an `items` array and `additionalItems`.
    const tupleItems = isArray(items) ? items : prefixItems;
    const remainingItems = isArray(items) ? additionalItems : items;
    if (isArray(tupleItems)) jsonSchema.prefixItems = tupleItems.map(deferSubschema);
    if (remainingItems !== undefined && remainingItems !== null) jsonSchema.items = deferSubschema(remainingItems);

    const types = hasKeyword('type') ? toArray(schema.type).map(String) : [];
    if (types.length > 0 && !types.includes('file'))
      jsonSchema.type = [...new Set([...types, ...(schemas.isNullable(schema) ? ['null'] : [])])];
    const allOf = [
      ...[...toArray(target), ...toArray(schema.allOf ?? [])].map(inlineSubschema),
      ...schemas
        .getChoices(schema, ancestors)
        .map((choice) =>
          inlinesBranches
            ? { [choice.keyword]: choice.branches.map(inlineSubschema) }
            : { choice: registerSubschema(choice) },
        ),
    ];
    if (allOf.length > 0) jsonSchema.allOf = allOf;
    // By the specification `nullable` has no effect without `type`, but generators emit it for a nullable reference.
    return types.length === 0 && schemas.isNullable(schema) ? { if: { type: 'null' }, else: jsonSchema } : jsonSchema;
  };
  return translateSchema(root, []);
}

/** Converts each `bigint` in `value` to a `number`, because Ajv doesn't support `bigint`. */
export function convertBigInts(value: unknown): unknown {
  if (isArray(value)) return value.map(convertBigInts);
  if (isJsonObject(value)) return mapValues(value, convertBigInts);
  return typeof value === 'bigint' ? Number(value) : value;
}
