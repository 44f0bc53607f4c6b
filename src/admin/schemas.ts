import { z } from 'zod';
import { MODES } from '../pipeline/modes.js';
import { isJsonObject, parseJsonValue, type JsonObject } from '../exchange/json-values.js';
import { withParser } from '../input/schema-validation.js';
import { throwUsageError, withKeyPath } from '../input/validation-error.js';
import { createCountParser, parseDuration, parseNonEmptyText, formatSuggestion } from '../input/value-parsers.js';
import type { Miss } from '../matching/miss/report.js';
import type { RecordingInfo } from '../store/listing/types.js';
import { type WebhookDelivery, SERVICE_KINDS, type ServiceInfo } from '../stubs/public-types.js';
import { RESULTS } from './results.js';

// Request and response schemas of the admin API: the source of its validation, OpenAPI document and types.

const text = z.string();
const integer = z.int();
const object = z.strictObject;
const jsonObjectSchema = z.custom<JsonObject>(isJsonObject, 'give a JSON object').meta({ type: 'object' });

/** Query parameters are strings, so a number in a JSON body is converted to a string as well. */
const scalar = z.preprocess(
  (value) => (typeof value === 'number' ? String(value) : value),
  z.string({ error: ({ input }) => (input === undefined ? 'it is missing' : 'give a single value') }),
);
const jsonObject = z.preprocess(
  (value) => (typeof value === 'string' ? (parseJsonValue(value) ?? null) : value),
  jsonObjectSchema,
);
const nonNegativeInteger = withParser(scalar, (input) =>
  /^\d{1,16}$/.test(input) ? Number(input) : throwUsageError(`"${input}" is not a whole number`),
).meta({ type: 'integer' });
const createEnumSchema = <Choice extends string>(choices: readonly Choice[]): z.ZodType<Choice> =>
  withParser(
    scalar,
    (input) =>
      choices.find((choice) => choice === input) ??
      throwUsageError(`"${input}" is not known. ${formatSuggestion(input, choices)}`),
  );

const method = scalar.describe('A method.');
const path = scalar.describe('A path. For requests, it may be a pattern with :name, * and **.');
const operation = scalar.describe("An operation's name.");
const when = jsonObject.describe('A JSON object of conditions, as in a stub.');
const tag = scalar.describe('A tag that the stub or one of its responses has.');
const source = createEnumSchema(['posted', 'file']).describe('"posted" or "file".');
const result = createEnumSchema<string>(RESULTS).describe(`One of ${RESULTS.join(', ')}.`);
const stub = scalar.describe('The id of a stub that was applied.');
const after = nonNegativeInteger.describe('Only entries after the request with this id.');
const stubFilter = { method, path, operation, tag, source, when };
const requestFilter = { result, stub, operation, method, path, when, after };

const LIMIT_DESCRIPTION = 'The maximum number of results. For requests, the newest are returned.';
const pagination = {
  search: scalar.describe('Text to search for, case-insensitively.'),
  offset: nonNegativeInteger.describe('How many to skip.'),
};
const TAG_LIST_ERROR = 'give a list of names, such as ["slow"]';

const flag = z.boolean('give true or false');

const MAX_CASSETTE_NAME_LENGTH = 1000;
const cassetteName = z
  .string('give a name as a string, or null for none')
  .regex(/\S/, 'the name is empty. To clear the cassette, give null')
  .max(MAX_CASSETTE_NAME_LENGTH, `the name is longer than ${MAX_CASSETTE_NAME_LENGTH} characters`)
  .refine((name) => !/[\p{Cc}\p{Cs}]/u.test(name), 'the name has a control character, or is not valid Unicode');

export const INPUTS = {
  StubFilter: object(stubFilter).partial(),
  RequestFilter: object(requestFilter).partial(),
  AnyFilter: object({ ...stubFilter, ...requestFilter }).partial(),
  RequestQuery: object({
    ...requestFilter,
    count: nonNegativeInteger.describe(
      'Wait until there are this many. If the timeout expires first, fewer are returned.',
    ),
    timeout: withParser(scalar, (input) => parseDuration(input.replace(/^\d+$/, '$&ms'))).describe(
      'How long to wait, such as 500ms. By default 5s.',
    ),
    limit: withParser(scalar, createCountParser(1e9)).describe(LIMIT_DESCRIPTION),
  }).partial(),
  ResetQuery: object({
    fallback: text.describe("The cassette that may have a fixture's recordings. By default its parent."),
  }).partial(),
  RecordingQuery: object({ ...pagination, limit: nonNegativeInteger.describe(LIMIT_DESCRIPTION) }).partial(),
  TreeQuery: object({
    node: scalar.describe('The "node" of a branch. By default the root.'),
    ...pagination,
    group: createEnumSchema(['segments']).describe(
      '"segments" groups paths by segment, with generated values as one node.',
    ),
  }).partial(),
  Mode: object({ mode: scalar.meta({ enum: Object.keys(MODES) }) }),
  Cassette: object({
    cassette: cassetteName.nullable(),
    automatic: flag
      .describe('Whether to set the automatic name, over which every other name takes precedence.')
      .optional(),
  }),
  TestResult: object({
    passed: flag.describe('Whether the test passed. By default true.'),
    partial: flag.describe('Whether it may omit recorded writes, as setup code may. By default false.'),
  }).partial(),
  Tags: object({ tags: z.array(z.string(TAG_LIST_ERROR), TAG_LIST_ERROR) }),
  Ignore: object({ request: nonNegativeInteger.nonoptional(), selector: scalar }),
  // `name` and `states` are accepted and ignored, so that a client can send a scenario back unchanged.
  ScenarioChange: object({
    state: withParser(scalar, parseNonEmptyText),
    data: jsonObject,
    name: z.unknown(),
    states: z.unknown(),
  }).partial(),
};

export type Input<Name extends keyof typeof INPUTS> = z.output<(typeof INPUTS)[Name]>;

/** Throws for the first invalid field. Unknown fields are reported first, since a typo also causes a missing field. */
export function validateInput<Name extends keyof typeof INPUTS>(name: Name, input: unknown): Input<Name> {
  const fieldNames = Object.keys(INPUTS[name].shape);
  if (!isJsonObject(input))
    throwUsageError(`Send a JSON object with ${fieldNames.map((key) => `"${key}"`).join(', ')}.`);
  for (const key of Object.keys(input))
    if (!fieldNames.includes(key))
      withKeyPath(key, () => throwUsageError(`there is no such field. ${formatSuggestion(key, fieldNames)}`));
  const { data, error } = INPUTS[name].safeParse(input);
  for (const issue of error?.issues ?? []) withKeyPath(issue.path.slice(0, 1), () => throwUsageError(issue.message));
  return data as Input<Name>;
}

/** A request or response in the journal, with secrets redacted. */
export const journalMessage = object({
  /** Keyed by lower-case name. */
  headers: z.record(text, text),
  body: text.optional(),
  /** The parsed body, if it is JSON. */
  json: z.unknown().optional(),
  /** The size in bytes of an omitted body, or -1 if unknown. */
  omitted: integer.optional(),
  /** The first messages of a conversation. */
  messages: z.array(text).optional(),
});

/** A node of the decision tree, with one page of its children if it is expanded. */
const branch = object({
  /** The child indexes on the path from the root, such as `0.12`. */
  node: text,
  selector: text,
  value: text,
  /** The number of leaves at or below this node. */
  leaves: integer,
  childCount: integer,
  get children() {
    return z.array(branch).optional();
  },
  leaf: object({
    files: z.array(text),
    statuses: z.array(integer),
    places: z.array(object({ file: text, index: integer })),
    /** In a grouped tree, the number of recordings that this leaf represents. */
    recordings: integer.optional(),
  }).optional(),
});

const journalEntry = object({
  id: integer,
  /** An ISO 8601 time. */
  time: text,
  result: z.enum(RESULTS),
  method: text,
  path: text,
  target: text,
  operation: text.optional(),
  cassette: text.optional(),
  /** 0 if a fault prevented the response. */
  status: integer,
  milliseconds: z.number(),
  /** The stub that produced the response. */
  stub: text.optional(),
  /** Every stub that was applied, including patches. */
  stubs: z.array(text).optional(),
  fault: text.optional(),
  /** The path of the recording. */
  file: text.optional(),
  /** The message of a miss or an error. */
  message: text.optional(),
  /** The live values that are bound to recorded values. */
  bindings: z
    .array(z.object({ live: z.string(), recorded: z.string() }))
    .readonly()
    .optional(),
  /** The reason why this response was selected, if its leaf has several. */
  chosen: z.string().optional(),
  miss: z.custom<Miss>().meta({ type: 'object' }).optional(),
  request: journalMessage.extend({ query: z.record(text, text) }),
  response: journalMessage.extend({ status: integer }).optional(),
});

export const OUTPUTS = {
  Object: jsonObjectSchema,
  Error: object({ message: text, field: text.optional() }),
  Health: object({ status: z.enum(['ok', 'degraded']), mode: z.enum(Object.keys(MODES)) }),
  Removed: object({ removed: integer }),
  Delivery: object({
    url: text,
    status: integer.optional(),
    error: text.optional(),
  }) satisfies z.ZodType<WebhookDelivery>,
  Scenario: object({ name: text, state: text, data: jsonObjectSchema, states: z.array(text) }),
  RecordingInfo: object({
    file: text,
    cassette: text.optional(),
    method: text,
    target: text,
    operation: text.optional(),
    statuses: z.array(integer),
    recorded: text,
  }) satisfies z.ZodType<RecordingInfo>,
  ServiceInfo: object({
    kind: z.enum(SERVICE_KINDS),
    name: text,
    path: text.optional(),
    operations: z.array(text),
  }) satisfies z.ZodType<ServiceInfo>,
  Branch: branch,
  JournalEntry: journalEntry,
  Reset: object({
    status: text,
    /** The cassette to use instead, because it holds the recordings of this fixture. */
    fallback: text.optional(),
  }),
  TestReport: object({
    /** The recorded writes that the test did not send. */
    unsent: z.array(object({ cassette: text, method: text, target: text, file: text })),
    /** The error message for `unsent`, if that is not empty. */
    message: text.optional(),
    /** The misses in the cassette since its last reset, if there are any. */
    misses: z.array(journalEntry).optional(),
  }),
};
