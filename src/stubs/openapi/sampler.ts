import {
  isArray,
  isJsonObject,
  toArray,
  toNumber,
  getOwn,
  type JsonObject,
  stringifyJson,
} from '../../exchange/json-values.js';
import type { Random } from '../invocation/random.js';
import { convertBigInts } from './translate-schema.js';
import { asObject } from './grammar.js';
import { getLimits, generateNumber, generateString } from './scalars.js';
import { getDiscriminator, type SchemaReader, getTypes } from './schema-reader.js';
import type { OverlapPolicy, SchemaValidator } from './schema-validator.js';

/** The position of a value that is to be generated. */
interface Slot {
  /** The value must be valid against all of these. */
  readonly schemas: readonly unknown[];
  /** The name of the enclosing property. */
  readonly name: string;
  /** The named schemas of the enclosing values, for cycle detection. */
  readonly ancestors: readonly unknown[];
  readonly depth: number;
  /** Ignores the schemas' examples and defaults, for values that must be distinct. */
  readonly skipsExamples?: boolean;
}

/** A schema after a branch has been selected for each `oneOf`, `anyOf` and `if`. */
interface ResolvedSchema {
  readonly parts: readonly JsonObject[];
  /** The discriminator values that identify the selected branches, keyed by property name. */
  readonly tags: JsonObject;
}

const MAX_ATTEMPTS = 12;
// Beyond these two limits only required values are generated. Interlinked schemas would otherwise expand without bound.
const MAX_OPTIONAL_DEPTH = 6;
const MAX_OPTIONAL_VALUE_COUNT = 400;
// Beyond these two limits generation fails.
const MAX_DEPTH = 40;
const MAX_VALUE_COUNT = 20_000;

/** The keywords that imply a type, for a schema that has no `type`. */
const TYPE_HINTS: readonly { type: string; keywords: RegExp }[] = [
  { type: 'object', keywords: /^(properties|required|(additional|pattern|min)Properties)$/ },
  { type: 'array', keywords: /^(items|prefixItems|contains|minItems)$/ },
  { type: 'number', keywords: /^(minimum|maximum|exclusiveM..imum|multipleOf)$/ },
];

/**
 * Generates the data of one response. Each value is validated when it is generated, and regenerated if it is invalid.
 */
export class Sampler {
  /** After `sample` fails, the required property for which no valid value was generated. */
  unsatisfiedProperty: string | undefined;
  #valueCount = 0;
  #overlapPolicy: OverlapPolicy = 'reject';

  /** @param rootValues preferred values for top-level properties, such as the id in the request path */
  constructor(
    private readonly schemas: SchemaReader,
    private readonly validator: SchemaValidator,
    private readonly random: Random,
    private readonly rootValues: Readonly<Record<string, string>> = {},
  ) {}

  /**
   * Returns a value that is valid against `schema`, or `undefined` if none can be generated.
   *
   * @param examples values to try first
   */
  sample(schema: unknown, name = '', examples: readonly unknown[] = []): unknown {
    // If no value matches exactly one branch of a `oneOf`, the second pass treats it as `anyOf`.
    for (const overlapPolicy of ['reject', 'allow'] as const) {
      this.#valueCount = 0;
      this.#overlapPolicy = overlapPolicy;
      const value = this.#generateValidValue({ schemas: [schema], name, ancestors: [], depth: 0 }, examples);
      if (value !== undefined) return value;
    }
    return undefined;
  }

  #accepts({ schemas }: Slot, value: unknown): boolean {
    // Other validators reject null for a `nullable` that has no `type`, so only the second pass accepts it.
    const isUntypedNullable = (part: JsonObject): boolean => this.schemas.isNullable(part) && part.type === undefined;
    if (value === null && this.#overlapPolicy === 'reject' && this.schemas.getParts(...schemas).some(isUntypedNullable))
      return false;
    return this.validator.accepts(schemas, value, this.#overlapPolicy);
  }

  #generateValidValue(slot: Slot, preferredValues: readonly unknown[] = []): unknown {
    if (slot.depth > MAX_DEPTH || slot.schemas.includes(false)) return undefined;
    for (let attempt = 0; attempt < MAX_ATTEMPTS && this.#valueCount < MAX_VALUE_COUNT; attempt++) {
      this.#valueCount++;
      const resolvedSchema = this.#resolveBranches(slot, attempt);
      const candidates = slot.skipsExamples ? [] : [...preferredValues, ...getExamples(resolvedSchema.parts)];
      const example = candidates.find((value) => this.#accepts(slot, value) && hasTags(value, resolvedSchema));
      if (example !== undefined) return example;
      const value = this.#generateValue(slot, resolvedSchema, attempt);
      if (value !== undefined && this.#accepts(slot, value)) return value;
      // A required child is unsatisfiable, so another attempt helps only if it can select a different branch.
      if (value === undefined && !resolvedSchema.parts.some(hasBranches)) break;
    }
    return this.#accepts(slot, null) ? null : undefined;
  }

  /** Selects a branch for each `oneOf`, `anyOf` and `if`. The selection varies with `attempt`. */
  #resolveBranches({ schemas: slotSchemas, ancestors }: Slot, attempt: number): ResolvedSchema {
    const { schemas, random } = this;
    const parts = new Set(schemas.getParts(...slotSchemas));
    const tags: Record<string, unknown> = {};
    const isLowPriority = (branch: unknown): boolean =>
      schemas.getParts(branch).some((part) => ancestors.includes(part) || part.type === 'null');
    for (const part of parts) {
      for (const { branches, discriminator } of schemas.getChoices(part, [...parts])) {
        const sortedBranches = branches.toSorted((a, b) => Number(isLowPriority(a)) - Number(isLowPriority(b)));
        const branch =
          attempt < 2 * branches.length ? sortedBranches[attempt % branches.length] : random.pick(branches);
        for (const branchPart of schemas.getParts(branch)) parts.add(branchPart);
        if (discriminator) tags[discriminator.property] ??= schemas.getDiscriminatorValues(discriminator, branch)[0];
      }
      if (part.if !== undefined) {
        const conditionSchemas = attempt % 2 === 0 ? [part.if, part.then] : [part.else];
        for (const conditionPart of schemas.getParts(...conditionSchemas)) parts.add(conditionPart);
      }
      // A discriminator on a base schema names the subtype that inherits it through `allOf`.
      const parentDiscriminator = (part.oneOf ?? part.anyOf) ? undefined : getDiscriminator(part);
      const subtype = [...parts].find((candidate) => schemas.description.getReferenceName(candidate) !== undefined);
      if (parentDiscriminator)
        tags[parentDiscriminator.property] ??= schemas.getDiscriminatorValues(parentDiscriminator, subtype)[0];
    }
    for (const part of parts) {
      const discriminator = getDiscriminator(part);
      const branch = toArray(part.oneOf ?? part.anyOf).find((candidate) =>
        parts.has(schemas.description.dereference(candidate)),
      );
      if (discriminator && branch)
        tags[discriminator.property] ??= schemas.getDiscriminatorValues(discriminator, branch)[0];
    }
    return { parts: [...parts], tags };
  }

  #generateValue(slot: Slot, resolvedSchema: ResolvedSchema, attempt: number): unknown {
    const { parts } = resolvedSchema;
    const enumValues = parts.map((part) => part.enum).find(isArray) ?? [];
    const constPart = parts.find((part) => part.const !== undefined);
    if (constPart) return constPart.const;
    const validValues = enumValues.filter((value) => value !== null && this.#accepts(slot, value));
    if (validValues.length > 0) return this.random.pick(validValues);

    const type = selectType(parts, attempt);
    if (type === 'boolean') return this.random.next() < 0.5;
    if (type === 'null') return null;
    if (type === 'integer' || type === 'number') return generateNumber(parts, type === 'integer', this.random);
    if (type !== 'object' && type !== 'array') return generateString(parts, slot.name, this.random);

    const namedParts = parts.filter((part) => this.schemas.description.getReferenceName(part) !== undefined);
    const childSlot: Slot = { ...slot, ancestors: [...slot.ancestors, ...namedParts], depth: slot.depth + 1 };
    const isMinimal =
      attempt >= MAX_ATTEMPTS / 2 ||
      slot.depth >= MAX_OPTIONAL_DEPTH ||
      (slot.depth > 1 && this.#valueCount > MAX_OPTIONAL_VALUE_COUNT);
    return type === 'array'
      ? this.#generateArray(childSlot, parts, isMinimal)
      : this.#generateObject(childSlot, resolvedSchema, isMinimal);
  }

  /** Whether the outermost named schema of the slot also applies to an enclosing value. */
  #isCircular({ schemas, ancestors }: Slot): boolean {
    const namedSchema = this.schemas
      .getParts(...schemas)
      .find((part) => this.schemas.description.getReferenceName(part));
    return ancestors.includes(namedSchema);
  }

  #generateArray(childSlot: Slot, parts: readonly JsonObject[], isMinimal: boolean): unknown[] | undefined {
    const { min: minItems, max: maxItems } = getLimits(parts, 'minItems', 'maxItems');
    const getTupleItems = ({ prefixItems, items }: JsonObject): readonly unknown[] =>
      [prefixItems, items].find(isArray) ?? [];
    const containsParts = parts.filter((part) => part.contains !== undefined);
    const getItemSlot = (index: number): Slot => ({
      ...childSlot,
      schemas: [
        ...parts.flatMap((part) => getTupleItems(part)[index] ?? (isArray(part.items) ? [] : toArray(part.items))),
        ...containsParts.flatMap((part) => (index < Number(part.minContains ?? 1) ? [part.contains] : [])),
      ],
    });
    const requiredLength = Math.max(minItems, ...containsParts.map((part) => Number(part.minContains ?? 1)));
    const defaultLength =
      isMinimal || this.#isCircular(getItemSlot(0))
        ? 0
        : Math.max(1, ...parts.map((part) => getTupleItems(part).length));
    const length = Math.min(maxItems, Math.max(requiredLength, defaultLength));
    if (length > MAX_VALUE_COUNT) return undefined;

    const isUnique = parts.some((part) => part.uniqueItems === true);
    const items: unknown[] = [];
    const itemKeys = new Set<string>();
    let duplicateCount = 0;
    while (items.length < length && duplicateCount < MAX_ATTEMPTS * length) {
      const item = this.#generateValidValue({
        ...getItemSlot(items.length),
        skipsExamples: childSlot.skipsExamples === true || duplicateCount > 0,
      });
      if (item === undefined) break;
      const itemKey = isUnique ? stringifyJson(convertBigInts(item)) : String(items.length);
      if (itemKeys.has(itemKey)) duplicateCount++;
      else items.push(item);
      itemKeys.add(itemKey);
    }
    return items.length < requiredLength ? undefined : items;
  }

  #generateObject(childSlot: Slot, { parts, tags }: ResolvedSchema, isMinimal: boolean): JsonObject | undefined {
    const { schemas } = this;
    const { min: minProperties, max: maxProperties } = getLimits(parts, 'minProperties', 'maxProperties');
    const writeOnlyNames = schemas.getExcludedProperties(parts, 'reply');
    const tagNames = Object.keys(tags).filter((name) => tags[name] !== undefined);
    const requiredNames = new Set(parts.flatMap((part) => (isArray(part.required) ? part.required.map(String) : [])));
    const declaredNames = schemas.getPropertyNames(parts);
    const isMap = declaredNames.length === 0 && parts.some((part) => isJsonObject(part.additionalProperties));
    const extraNames = Array.from(
      { length: Math.min(Math.max(minProperties, Number(isMap)), MAX_VALUE_COUNT) },
      (_, i) => this.#generatePropertyName(parts, i),
    );

    const members = new Map<string, unknown>();
    const pendingNames = new Set([...declaredNames, ...requiredNames, ...tagNames, ...extraNames]);
    for (const name of pendingNames) {
      if (writeOnlyNames.includes(name)) continue;
      const slot: Slot = { ...childSlot, name, schemas: schemas.getPropertySchemas(parts, name) };
      const isRequired = requiredNames.has(name);
      const propertyCount = new Set([...members.keys(), ...requiredNames]).size;
      const isOmissible =
        propertyCount >= minProperties &&
        (isMinimal || this.#isCircular(slot) || (extraNames.includes(name) && !isMap));
      const isOptional = !isRequired && !tagNames.includes(name);
      if (isOptional && (isOmissible || propertyCount >= maxProperties)) continue;
      const rootValue = childSlot.depth === 1 ? getOwn(this.rootValues, name) : undefined;
      // null or an empty array, if the schema allows one, ends a required recursion.
      const terminalValues = isRequired && this.#isCircular(slot) ? [null, []] : [];
      const value = this.#generateValidValue(
        slot,
        [getOwn(tags, name), rootValue, toNumber(rootValue), ...terminalValues].filter(isDefined),
      );
      if (value === undefined && isRequired) {
        // Report the innermost property, except in a cycle, where inner ones fail only because of `MAX_DEPTH`.
        if (this.unsatisfiedProperty === undefined || this.#isCircular(slot)) this.unsatisfiedProperty = name;
        return undefined;
      }
      this.unsatisfiedProperty = undefined;
      if (value === undefined) continue;
      members.set(name, value);
      for (const dependentName of getDependentNames(parts, name)) {
        if (members.has(dependentName)) continue;
        requiredNames.add(dependentName);
        // The loop may have skipped this name already. Reinserting it moves it to the end of the iteration.
        pendingNames.delete(dependentName);
        pendingNames.add(dependentName);
      }
    }
    return Object.fromEntries(members);
  }

  #generatePropertyName(parts: readonly JsonObject[], index: number): string {
    const patterns = parts.flatMap((part) => Object.keys(asObject(part.patternProperties)));
    const nameSchemas = [
      ...this.schemas.getParts(...parts.map((part) => part.propertyNames)),
      ...patterns.slice(0, 1).map((pattern) => ({ pattern })),
    ];
    const name =
      nameSchemas.length > 0 &&
      this.#generateValidValue({ schemas: nameSchemas, name: '', ancestors: [], depth: 1, skipsExamples: true });
    return typeof name === 'string' ? name : `key${index + 1}`;
  }
}

const isDefined = (value: unknown): boolean => value !== undefined;

const hasBranches = (part: JsonObject): boolean => Boolean(part.oneOf ?? part.anyOf ?? part.if);

const getDependentNames = (parts: readonly JsonObject[], name: string): string[] =>
  parts.flatMap(({ dependentRequired }) => toArray(getOwn(asObject(dependentRequired), name))).map(String);

const getExamples = (parts: readonly JsonObject[]): unknown[] =>
  parts
    .flatMap(({ example, examples, default: defaultValue }) => [
      example,
      ...(isArray(examples) ? examples : []),
      defaultValue,
    ])
    .filter((value) => value !== undefined && value !== null);

/** Clients can't deserialize an object without its discriminator property, even if the schema makes it optional. */
const hasTags = (value: unknown, { tags }: ResolvedSchema): boolean =>
  !isJsonObject(value) || Object.keys(tags).every((name) => name in value);

function selectType(parts: readonly JsonObject[], attempt: number): string {
  const allowsType = (part: JsonObject, type: string): boolean => {
    const types = getTypes([part]);
    return types.length === 0 || types.includes(type) || (type === 'integer' && types.includes('number'));
  };
  const types = getTypes(parts).filter((type) => parts.every((part) => allowsType(part, type)));
  const nonNullTypes = types.filter((type) => type !== 'null');
  const keys = parts.flatMap((part) => Object.keys(part));
  const inferredType = TYPE_HINTS.find(({ keywords }) => keys.some((key) => keywords.test(key)))?.type;
  return (
    nonNullTypes[attempt % nonNullTypes.length] ??
    types[0] ??
    inferredType ??
    (attempt % 2 === 0 ? 'string' : 'integer')
  );
}
