import { Ajv2020, type ErrorObject, type ValidateFunction } from 'ajv/dist/2020.js';
import type { SchemaValidateFunction } from 'ajv';
import { fullFormats } from 'ajv-formats/dist/formats.js';
import {
  isArray,
  isJsonObject,
  toArray,
  getOwn,
  toText,
  type JsonObject,
  stringifyJson,
} from '../../exchange/json-values.js';
import { isPlaceholder, PLACEHOLDERS } from '../../redaction/placeholder.js';
import { translateSchemaLevel, convertBigInts } from './translate-schema.js';
import { type SchemaChoice, type MessageDirection, compilePattern, type SchemaReader } from './schema-reader.js';

/** A schema violation. It never includes the value, which may be a secret. */
export interface SchemaViolation {
  /** The path from the validated value to the invalid member. */
  readonly steps: readonly (string | number)[];
  readonly keyword: string;
  readonly rule: string;
}

/**
 * How to treat a value that matches several branches of a `oneOf`. `discriminate` accepts it if its discriminator
 * selects a matching branch.
 */
export type OverlapPolicy = 'reject' | 'discriminate' | 'allow';

const MAX_LISTED_VALUES = 10;

const formatValues = (values: unknown): string => {
  const texts = toArray(values).map((value) => stringifyJson(value));
  return texts.slice(0, MAX_LISTED_VALUES).join(', ') + (texts.length > MAX_LISTED_VALUES ? ' and others' : '');
};

/** Replaces the Ajv messages that omit the expected value, or that refer to the object and not to its property. */
const ERROR_FORMATTERS: Record<string, (params: JsonObject) => { rule: string; property?: unknown }> = {
  required: ({ missingProperty }) => ({ rule: 'is required', property: missingProperty }),
  additionalProperties: ({ additionalProperty }) => ({ rule: 'is not allowed', property: additionalProperty }),
  unevaluatedProperties: ({ unevaluatedProperty }) => ({ rule: 'is not allowed', property: unevaluatedProperty }),
  'false schema': () => ({ rule: 'is not allowed' }),
  type: ({ type }) => ({ rule: `must be ${toArray(type).join(' or ')}` }),
  enum: ({ allowedValues }) => ({ rule: `must be one of ${formatValues(allowedValues)}` }),
  const: ({ allowedValue }) => ({ rule: `must be ${stringifyJson(allowedValue)}` }),
};

/** Validates values against a description's schemas, which it compiles lazily, one level at a time. */
export class SchemaValidator {
  readonly #ajv = new Ajv2020({
    strict: false,
    allErrors: true,
    meta: false,
    validateSchema: false,
    logger: false,
    ownProperties: true,
    multipleOfPrecision: 6,
    formats: fullFormats,
    code: {
      optimize: false,
      regExp: Object.assign((pattern: string) => compilePattern(pattern), { code: 'compilePattern' }),
    },
  });
  /** The subschemas and choices that the `child` and `choice` keywords refer to by index. */
  readonly #subschemas: unknown[] = [];
  readonly #validatorsBySchema = new Map<unknown, ValidateFunction>();
  /** Identical schemas share one compiled validator. Most schemas are a plain string or number. */
  readonly #validatorsByJson = new Map<string, ValidateFunction>();
  /** The choices that are being validated. It stops the recursion when a choice is one of its own branches. */
  readonly #activeChoices: { branches: SchemaChoice['branches']; value: unknown }[] = [];
  #overlapPolicy: OverlapPolicy = 'discriminate';

  constructor(
    private readonly schemas: SchemaReader,
    private readonly direction: MessageDirection,
  ) {
    this.#addKeyword('child', (id, value) => this.#validateValue(this.#subschemas[id as number], value));
    this.#addKeyword('choice', (id, value) =>
      this.#validateChoice(this.#subschemas[id as number] as SchemaChoice, value),
    );
    this.#addKeyword('oneWay', (restriction) => [{ steps: [], keyword: 'oneWay', rule: `is ${toText(restriction)}` }]);
  }

  validate(schema: unknown, value: unknown): SchemaViolation[] {
    this.#overlapPolicy = 'discriminate';
    return this.#validateValue(schema, convertBigInts(value));
  }

  accepts(schemas: readonly unknown[], value: unknown, overlapPolicy: OverlapPolicy = 'reject'): boolean {
    this.#overlapPolicy = overlapPolicy;
    const ajvValue = convertBigInts(value);
    return schemas.every((schema) => this.#validateValue(schema, ajvValue).length === 0);
  }

  #addKeyword(keyword: string, validateKeyword: (keywordValue: unknown, value: unknown) => SchemaViolation[]): void {
    const validate: SchemaValidateFunction = (keywordValue: unknown, value: unknown) => {
      const violations = validateKeyword(keywordValue, value);
      validate.errors = [{ keyword, params: { violations } }];
      return violations.length === 0;
    };
    this.#ajv.addKeyword({ keyword, validate });
  }

  #validateValue(schema: unknown, value: unknown): SchemaViolation[] {
    if (schema === undefined || isRedacted(value)) return [];
    const validate = this.#compile(schema);
    if (validate(value)) return [];
    const violations = (validate.errors ?? []).flatMap((error) => toViolations(error, value));
    // Distinct secrets may have the same placeholder, so redacted items are exempt from `uniqueItems`.
    const isRedactedDuplicate = ({ keyword, steps }: SchemaViolation): boolean =>
      keyword === 'uniqueItems' && steps.length === 0 && containsRedactedValue(value);
    return violations.filter((violation) => !isRedactedDuplicate(violation));
  }

  #compile(schema: unknown): ValidateFunction {
    let validate = this.#validatorsBySchema.get(schema);
    if (validate) return validate;
    const { description } = this.schemas;
    const isOnlyReference = isJsonObject(schema) && '$ref' in schema && Object.keys(schema).length === 1;
    if (isOnlyReference) validate = this.#compile(description.getReferenceTarget(schema) ?? true);
    else {
      const level = translateSchemaLevel(
        schema,
        this.direction,
        this.schemas,
        (subschema) => this.#subschemas.push(subschema) - 1,
      );
      const json = JSON.stringify(level);
      validate = this.#validatorsByJson.get(json) ?? this.#ajv.compile(level);
      this.#validatorsByJson.set(json, validate);
    }
    this.#validatorsBySchema.set(schema, validate);
    return validate;
  }

  #validateChoice({ keyword, branches, discriminator }: SchemaChoice, value: unknown): SchemaViolation[] {
    if (this.#activeChoices.some((choice) => choice.branches === branches && choice.value === value)) return [];
    this.#activeChoices.push({ branches, value });
    let results;
    try {
      results = branches.map((branch) => this.#validateValue(branch, value));
    } finally {
      this.#activeChoices.pop();
    }
    const matchCount = results.filter((violations) => violations.length === 0).length;
    if (matchCount === 1 || (matchCount > 1 && this.#allowsOverlap(keyword, value))) return [];

    if (discriminator && isJsonObject(value) && this.#overlapPolicy !== 'reject') {
      const tag = toText(getOwn(value, discriminator.property));
      const taggedResult =
        tag && results.find((_, i) => this.schemas.getDiscriminatorValues(discriminator, branches[i]).includes(tag));
      if (taggedResult) return taggedResult;
    }
    // If only one branch allows the value's type, its violations are more specific than a failed choice.
    const sameTypeResults = results.filter((violations) => !violations.some(isRootTypeMismatch));
    if (sameTypeResults.length === 1 && sameTypeResults[0]) return sameTypeResults[0];
    const expectedCount = keyword === 'oneOf' ? 'exactly one' : 'one';
    return [
      {
        steps: [],
        keyword,
        rule: `must match ${expectedCount} of the schemas in "${keyword}", and matches ${matchCount}`,
      },
    ];
  }

  /** Whether `value` may match several branches. A placeholder matches every schema, so it can't select one. */
  #allowsOverlap(keyword: SchemaChoice['keyword'], value: unknown): boolean {
    return keyword === 'anyOf' || this.#overlapPolicy === 'allow' || containsRedactedValue(value);
  }
}

const isRootTypeMismatch = ({ keyword, steps }: SchemaViolation): boolean => keyword === 'type' && steps.length === 0;

function toViolations(
  { keyword, instancePath, params, message = 'is not valid' }: ErrorObject,
  value: unknown,
): SchemaViolation[] {
  // An `if` error only reports that `then` or `else` failed, and those have their own errors.
  if (keyword === 'if') return [];
  // Each validator covers one level, so `instancePath` has at most one token.
  const key = instancePath.slice(1).replaceAll('~1', '/').replaceAll('~0', '~');
  const step = isArray(value) ? Number(key) : key;
  const steps = instancePath ? [step] : [];
  const { violations } = params as { violations?: SchemaViolation[] };
  if (violations) return violations.map((violation) => ({ ...violation, steps: [...steps, ...violation.steps] }));
  const { rule, property } = getOwn(ERROR_FORMATTERS, keyword)?.(params) ?? { rule: message.replace(' NOT ', ' not ') };
  return [{ steps: [...steps, ...toArray(property).map(toText)], keyword, rule }];
}

/** Whether `value` is or contains a placeholder. The original value is unknown, so it is valid against any schema. */
export const isRedacted = (value: unknown): boolean =>
  (typeof value === 'string' && value.search(PLACEHOLDERS) >= 0) ||
  ((typeof value === 'string' || typeof value === 'number') && isPlaceholder(String(value)));

const containsRedactedValue = (value: unknown): boolean =>
  typeof value === 'object' && value !== null ? Object.values(value).some(containsRedactedValue) : isRedacted(value);
