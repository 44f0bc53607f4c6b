import { z } from 'zod';
import { booleanSchema, numericSchema, withParser, textSchema } from '../../input/schema-validation.js';
import { throwUsageError } from '../../input/validation-error.js';
import { createCountParser, parseDuration } from '../../input/value-parsers.js';
import { parseDurationRange } from '../responses/delay.js';
import { parseUpstreamName } from '../../input/upstream-names.js';

// The structure of the stub language. The module that compiles a value validates its semantics.

const scalar = z.union([z.string(), z.number(), z.boolean()]);
const name = withParser(numericSchema, (value) => value || throwUsageError("it can't be empty"));
const jsonObject = z.record(z.string(), z.unknown());
const withListForm = <T extends z.ZodType>(itemSchema: T): z.ZodUnion<[T, z.ZodArray<T>]> =>
  z.union([itemSchema, z.array(itemSchema)]);
const count = withParser(numericSchema, createCountParser(1_000_000_000));
const duration = withParser(numericSchema, parseDuration);
const durationRange = withParser(numericSchema, parseDurationRange);
const headers = z.record(z.string(), withListForm(scalar));
const when = jsonObject.describe('Selectors, each with a condition. All must hold.');
const tags = withListForm(name).describe('Applies only while one of these tags is active.');
const exhaustionPolicy = z.enum(['last', 'loop', 'gone', 'next']);

const delay = z
  .union([
    durationRange,
    z.array(durationRange).min(1),
    z.strictObject({ from: durationRange.optional(), step: durationRange, max: durationRange.optional() }),
  ])
  .describe('A duration, a range such as 100ms..300ms, a list to choose from, or { from, step, max }.');

const content = {
  body: scalar.describe('Text.'),
  json: z.unknown().describe('A value, sent as JSON. With a schema it is a message or a field.'),
  file: textSchema.describe('A file to send. Text in it is a template.'),
  base64: z.string().describe('Bytes, plain or gzipped.'),
  template: booleanSchema.describe('With false, "{{" in the content is literal text.'),
};

const partKeys = { ...content, delay, event: scalar, id: scalar };
const part = z.union([z.string(), z.strictObject(partKeys).partial()]);
const parts = withListForm(part);

const error = z.strictObject({
  message: z.string(),
  code: numericSchema.optional(),
  details: z.unknown().optional(),
  extensions: jsonObject.optional(),
  path: z.array(numericSchema).optional(),
});

const proxy = z.strictObject({
  url: textSchema.describe('A base URL, to which the request target is appended.'),
  target: textSchema.optional().describe('Appended instead of the request target.'),
  headers: headers.optional(),
  followRedirects: booleanSchema.optional(),
  insecure: booleanSchema.optional(),
  ca: textSchema.optional(),
  cert: textSchema.optional(),
  key: textSchema.optional(),
});

export const responseSchema = z.union([
  z.string(),
  z
    .strictObject({
      status: numericSchema.describe("An HTTP status, or a gRPC code's name or number."),
      headers,
      trailers: headers,
      ...content,
      stream: z
        .union([z.array(part), z.strictObject({ $repeat: numericSchema, $item: part })])
        .describe('Parts that are sent one by one.'),
      interval: delay.describe("The delay between a stream's parts."),
      loop: booleanSchema.describe('Restart the stream when it ends.'),
      proxy: z.union([textSchema, proxy]).describe('Another service, to which the request is forwarded.'),
      fault: z.enum(['reset', 'hang', 'empty', 'truncate']),
      error: z.union([z.string(), error]).describe("An error, sent in the protocol's own format."),
      random: booleanSchema.describe('Generate the content from the schema.'),
      envelope: booleanSchema.describe('Wrap the content in a SOAP envelope.'),
      delay,
      tags,
    })
    .partial(),
]);

const patch = z
  .strictObject({
    status: numericSchema.describe("An HTTP status, or a gRPC code's name or number."),
    set: jsonObject.describe('Selectors, each with its new value.'),
    remove: withListForm(z.string()).describe('Selectors of the fields and headers to remove.'),
  })
  .partial();

const close = z.strictObject({ code: numericSchema, reason: z.string(), after: durationRange }).partial();
const conversation = z
  .strictObject({
    protocol: textSchema.describe("The WebSocket subprotocol. By default the client's first."),
    onConnect: parts,
    rules: z.array(z.strictObject({ when, reply: parts, close: z.union([numericSchema, close]) }).partial()),
    echo: booleanSchema,
    default: parts,
    pushes: z.array(z.strictObject({ ...partKeys, every: delay, times: count }).partial()),
    close: z.union([numericSchema, close]),
  })
  .partial();

const outgoing = { method: textSchema.optional(), headers: headers.optional(), ...z.object(content).partial().shape };
const webhook = z.strictObject({
  url: textSchema,
  ...outgoing,
  delay: delay.optional(),
  manual: booleanSchema.optional(),
});

const credentials = z
  .strictObject({
    basic: withListForm(z.strictObject({ user: name, password: name })),
    bearer: withListForm(name),
    jwt: z
      .strictObject({
        issuer: textSchema,
        audience: textSchema,
        claims: jsonObject,
        secret: name,
        key: textSchema,
        jwks: textSchema,
      })
      .partial(),
    addresses: withListForm(textSchema),
    clientCertificate: z.strictObject({ ca: textSchema, fingerprints: z.array(textSchema) }).partial(),
  })
  .partial();
const auth = withListForm(credentials).describe(
  'The credentials that a request must present. Any one item of a list is sufficient.',
);

const table = {
  file: textSchema,
  database: textSchema.describe('A SQLite file, or a postgres:// or mysql:// URL.'),
  sql: textSchema,
  select: textSchema,
  sheet: numericSchema,
  delimiter: textSchema,
  quote: textSchema,
  escape: textSchema,
  encoding: textSchema,
  skipRows: z.number().int().min(0),
  columns: z.array(name).describe('The names of the columns, if the first row holds none.'),
};

const variable = z
  .strictObject({
    value: z.unknown(),
    env: textSchema,
    http: z.union([textSchema, z.strictObject({ url: textSchema, ...outgoing })]),
    ...table,
    matches: textSchema,
    item: z.number().int(),
    default: z.unknown(),
    secret: booleanSchema,
  })
  .partial();

const dataset = z.union([
  textSchema,
  z.array(jsonObject),
  z
    .strictObject({
      rows: z.array(jsonObject),
      ...table,
      order: z.enum(['sequential', 'random']),
      then: exhaustionPolicy,
      tagsFrom: textSchema.describe("The column that holds each row's tags."),
    })
    .partial(),
]);

export const stubSchema = z
  .strictObject({
    id: withParser(numericSchema, (id) =>
      /^[!-~]{1,200}$/.test(id) ? id : throwUsageError('an id is up to 200 visible ASCII characters'),
    ),
    title: name,
    description: z.string(),
    priority: z.number().describe('Highest first. The default is 0.'),
    when,
    tags,
    times: count.describe('The maximum number of calls that the stub responds to.'),
    ttl: duration.describe('The time until the stub expires.'),
    chance: withParser(numericSchema, parseProbability).describe(
      'The probability that the stub responds, such as 30%.',
    ),
    scenario: z.strictObject({
      name,
      is: withListForm(name).optional(),
      set: name.optional(),
      initial: jsonObject.optional(),
      data: jsonObject.optional(),
    }),
    auth: z.union([z.literal(false), auth]),
    dataset: dataset.describe('Provides the "row" of each call.'),
    let: jsonObject.describe('Values that are evaluated once for each call.'),
    seed: numericSchema.describe('Makes every call get the same random values.'),
    delay,
    reply: responseSchema,
    replies: z.array(responseSchema),
    then: exhaustionPolicy.describe('What happens after the last of the responses.'),
    nth: z
      .record(z.string().regex(/^[1-9]\d*$/, 'calls are counted from 1'), responseSchema)
      .describe('Responses for individual calls, by call number.'),
    patch: patch.describe('Changes to the response that the request would get without this stub.'),
    conversation: conversation.describe('The messages of a WebSocket or a bidirectional gRPC call.'),
    webhooks: z.array(webhook),
  })
  .partial();

const schemaSpecs = {
  wsdl: z.union([textSchema, z.strictObject({ file: textSchema, path: textSchema.optional() })]),
  graphql: z.strictObject({
    schema: textSchema.describe('A file, or the schema itself.'),
    path: textSchema.optional(),
    introspection: booleanSchema.optional(),
  }),
  openapi: z.union([
    textSchema,
    z.strictObject({
      file: textSchema,
      path: z
        .string()
        .regex(/^\/[^\s?#{}]*$/, 'expected a path, such as /billing')
        .optional()
        .describe('The path at which wsrec serves the service.'),
      upstream: withParser(z.string(), parseUpstreamName).optional().describe('The named upstream that it describes.'),
      replies: booleanSchema.optional().describe('With false, no responses are generated.'),
    }),
  ]),
};

/** The keys that define stubs, in `wsrec.yaml` and in the files that it includes. */
export const stubFileSchema = z
  .strictObject({
    $schema: z.string(),
    include: withListForm(textSchema).describe('More files of stubs, such as stubs/*.yaml.'),
    seed: name.describe('Makes every random choice repeatable.'),
    stubs: z.array(stubSchema).describe('Responses that are written, not recorded.'),
    tags: withListForm(name).describe('The tags that are active at startup.'),
    vars: z.record(z.string(), z.union([scalar, z.array(z.unknown()), variable])).describe('Values for templates.'),
    datasets: z.record(z.string(), dataset).describe('Rows for templates.'),
    auth: auth.describe('The credentials that every stub requires.'),
    wsdl: withListForm(schemaSpecs.wsdl).describe('SOAP services, whose operations get default responses.'),
    graphql: withListForm(schemaSpecs.graphql).describe('GraphQL services.'),
    openapi: withListForm(schemaSpecs.openapi).describe('OpenAPI descriptions, for responses and for "wsrec check".'),
  })
  .partial();

function parseProbability(input: string): number {
  const probability = input.endsWith('%') ? Number(input.slice(0, -1) || NaN) / 100 : Number(input || NaN);
  return probability >= 0 && probability <= 1
    ? probability
    : throwUsageError(`"${input}" is not a probability such as 30% or 0.3`);
}

/** The output of a schema without its scalar and list shorthands. */
type ObjectForm<T extends z.ZodType> = Exclude<z.output<T>, string | number | readonly unknown[]>;

export type StubFile = z.output<typeof stubFileSchema>;
export type StubFileInput = z.input<typeof stubFileSchema>;
export type StubSpec = z.output<typeof stubSchema>;
export type StubInput = z.input<typeof stubSchema>;
export type ResponseInput = z.input<typeof responseSchema>;
export type ResponseSpec = ObjectForm<typeof responseSchema>;
export type PatchSpec = z.output<typeof patch>;
export type PartSpec = ObjectForm<typeof part>;
export type ContentSpec = Pick<PartSpec, keyof typeof content>;
export type HeadersSpec = z.output<typeof headers>;
export type SchemaSpecs = { [Key in keyof typeof schemaSpecs]: z.output<(typeof schemaSpecs)[Key]> };
export type ConversationSpec = z.output<typeof conversation>;
export type WebhookSpec = z.output<typeof webhook>;
export type CredentialsSpec = z.output<typeof credentials>;
export type VariableSpec = z.output<typeof variable>;
export type DatasetSpec = z.output<typeof dataset>;
export type TableSpec = Pick<VariableSpec, keyof typeof table>;
export type ExhaustionPolicy = z.output<typeof exhaustionPolicy>;
