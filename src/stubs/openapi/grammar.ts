import { isArray, isJsonObject, toArray, type JsonObject } from '../../exchange/json-values.js';
import { formatSuggestion } from '../../input/value-parsers.js';

// The structure of a description in all three versions: each object kind's children, required keys and validators.
// Published descriptions have many minor errors, so only those are rejected that would cause a wrong response or a
// wrong validation result.

export type ObjectKind =
  | 'root'
  | 'components'
  | 'server'
  | 'paths'
  | 'path'
  | 'operation'
  | 'parameter'
  | 'header'
  | 'body'
  | 'responses'
  | 'response'
  | 'media'
  | 'example'
  | 'schema';

/** Describes a key whose value is one object of `kind`, a list of them, or a map of them by name. */
export interface ChildRule {
  readonly shape: 'single' | 'list' | 'map';
  readonly kind: ObjectKind;
}

/** Returns an error message if `value` is invalid. */
type KeyValidator = (value: unknown) => string | undefined;

export interface ObjectRule {
  /** `*` matches every key that is not an `x-` extension. */
  readonly children?: Readonly<Record<string, ChildRule>>;
  readonly requiredKeys?: readonly string[];
  readonly validators?: Readonly<Record<string, KeyValidator>>;
  /** Returns an error message if `name` is not a valid key for `*`. */
  readonly validateName?: (name: string) => string | undefined;
}

export const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace'];

const TYPES = ['string', 'number', 'integer', 'boolean', 'array', 'object', 'null', 'file'];
const LOCATIONS = ['path', 'query', 'header', 'cookie', 'body', 'formData'];
const STYLES = ['simple', 'form', 'label', 'matrix', 'spaceDelimited', 'pipeDelimited', 'deepObject'];

const expectSingle = (kind: ObjectKind): ChildRule => ({ shape: 'single', kind });
const expectList = (kind: ObjectKind): ChildRule => ({ shape: 'list', kind });
const expectMap = (kind: ObjectKind): ChildRule => ({ shape: 'map', kind });

/** Maps each of the space-separated `keys` to `value`. */
const mapKeysToValue = <T>(keys: string, value: T): Record<string, T> =>
  Object.fromEntries(keys.split(' ').map((key) => [key, value]));

const createTypeValidator =
  (description: string, isValid: (value: unknown) => boolean): KeyValidator =>
  (value) =>
    isValid(value) ? undefined : `it must be ${description}.`;

const createEnumValidator =
  (description: string, choices: readonly string[]): KeyValidator =>
  (value) => {
    const invalidValue = toArray(value)
      .map(String)
      .find((item) => !choices.includes(item));
    return invalidValue === undefined
      ? undefined
      : `"${invalidValue}" is not ${description}. ${formatSuggestion(invalidValue, choices)}`;
  };

const isNumber = (value: unknown): boolean => typeof value === 'number' || typeof value === 'bigint';
const isStringList = (value: unknown): boolean => isArray(value) && value.every((item) => typeof item === 'string');
const validateString = createTypeValidator('text', (value) => typeof value === 'string');
const MEDIA_TYPE_VALIDATORS = mapKeysToValue(
  'produces consumes',
  createTypeValidator('a list of media types', isStringList),
);

const CONSTRAINT_VALIDATORS: Record<string, KeyValidator> = {
  type: createEnumValidator('a type', TYPES),
  enum: createTypeValidator('a list', isArray),
  pattern: validateString,
  multipleOf: createTypeValidator('a number above 0', (value) => isNumber(value) && Number(value) > 0),
  ...mapKeysToValue(
    'minimum maximum minLength maxLength minItems maxItems minProperties maxProperties',
    createTypeValidator('a number', isNumber),
  ),
};

const PARAMETER_CHILDREN = {
  schema: expectSingle('schema'),
  items: expectSingle('schema'),
  content: expectMap('media'),
};

export const GRAMMAR: Record<ObjectKind, ObjectRule> = {
  root: {
    children: {
      paths: expectSingle('paths'),
      servers: expectList('server'),
      components: expectSingle('components'),
      definitions: expectMap('schema'),
      parameters: expectMap('parameter'),
      responses: expectMap('response'),
    },
    validators: { basePath: validateString, ...MEDIA_TYPE_VALIDATORS },
  },
  components: {
    children: {
      schemas: expectMap('schema'),
      responses: expectMap('response'),
      parameters: expectMap('parameter'),
      examples: expectMap('example'),
      requestBodies: expectMap('body'),
      headers: expectMap('header'),
      pathItems: expectMap('path'),
    },
  },
  server: { requiredKeys: ['url'], validators: { url: validateString } },
  paths: {
    children: { '*': expectSingle('path') },
    validateName: (name) => (name.startsWith('/') ? undefined : `a path starts with "/". Write "/${name}".`),
  },
  path: {
    children: {
      ...mapKeysToValue(METHODS.join(' '), expectSingle('operation')),
      parameters: expectList('parameter'),
      servers: expectList('server'),
    },
    validators: mapKeysToValue(METHODS.join(' ').toUpperCase(), () => 'write a method in lower case.'),
  },
  operation: {
    children: {
      parameters: expectList('parameter'),
      requestBody: expectSingle('body'),
      responses: expectSingle('responses'),
      servers: expectList('server'),
    },
    validators: { operationId: validateString, ...MEDIA_TYPE_VALIDATORS },
  },
  parameter: {
    children: PARAMETER_CHILDREN,
    requiredKeys: ['name', 'in'],
    validators: {
      ...CONSTRAINT_VALIDATORS,
      in: createEnumValidator('a parameter location', LOCATIONS),
      style: createEnumValidator('a style', STYLES),
    },
  },
  header: { children: PARAMETER_CHILDREN, validators: CONSTRAINT_VALIDATORS },
  body: { children: { content: expectMap('media') } },
  responses: {
    children: { '*': expectSingle('response') },
    validateName: (name) =>
      /^([1-5](\d\d|XX)|default)$/i.test(name) ? undefined : 'this is not a status, a range such as 2XX, or "default".',
  },
  response: { children: { schema: expectSingle('schema'), content: expectMap('media'), headers: expectMap('header') } },
  media: { children: { schema: expectSingle('schema'), examples: expectMap('example') } },
  example: {},
  schema: {
    children: {
      ...mapKeysToValue('not if then else items additionalItems unevaluatedItems contains', expectSingle('schema')),
      ...mapKeysToValue('additionalProperties unevaluatedProperties propertyNames', expectSingle('schema')),
      ...mapKeysToValue('allOf anyOf oneOf prefixItems', expectList('schema')),
      ...mapKeysToValue('properties patternProperties dependentSchemas $defs definitions', expectMap('schema')),
    },
    validators: {
      ...CONSTRAINT_VALIDATORS,
      // `required: true` on a property is a common error. It is accepted and has no effect.
      required: createTypeValidator('a list of names', (value) => isStringList(value) || typeof value === 'boolean'),
    },
  },
};

/** Returns `value` if it is an object, and `{}` otherwise. */
export const asObject = (value: unknown): JsonObject => (isJsonObject(value) ? value : {});
