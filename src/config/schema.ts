import { z } from 'zod';
import { parseMode } from '../pipeline/modes.js';
import { UsageError } from '../exchange/errors.js';
import { Route } from '../exchange/routing/route.js';
import { compileSelector } from '../exchange/selectors/selector.js';
import { isJsonObject } from '../exchange/json-values.js';
import { validateInput, booleanSchema, numericSchema, withParser, textSchema } from '../input/schema-validation.js';
import { type KeyPath, addSourceLocations } from '../input/validation-error.js';
import {
  parseClock,
  createCountParser,
  parseDuration,
  parseHost,
  parseHostname,
  parsePort,
  parseRedisUrl,
  parseSize,
  parseTiming,
  parseBaseUrl,
} from '../input/value-parsers.js';
import { STUB_KEYS, type StubKey } from '../stubs/language/config-keys.js';
import { parseUpstreamKey, parseUpstreamName } from '../input/upstream-names.js';

const url = withParser(z.string(), parseBaseUrl);
const size = withParser(numericSchema, parseSize);
const selector = withParser(z.string(), (value) => compileSelector(value).text);
const selectors = z.array(selector);
const secretSelector = withParser(z.string(), (value) => {
  if (value === 'path' || value === 'method')
    throw new UsageError(`"${value}" can't be redacted. For a part of the path, give a route and path:NAME`);
  return compileSelector(value).text;
});

const selectorLists = {
  match: selectors.describe('Selectors for fields to match on, in addition to the default ones.'),
  ignore: selectors.describe('Selectors for fields to ignore in matching.'),
  redact: z.array(secretSelector).describe('Selectors for more secrets.'),
  keep: selectors.describe('Selectors for what is exempt from the default redaction.'),
  generated: selectors.describe('Selectors for values that the client generates in each run.'),
};

const operation = z
  .strictObject({
    key: selectors.describe('Match on these selectors alone, in this order.'),
    ...selectorLists,
    writes: booleanSchema.describe('Whether the operation is a write, if its method and name suggest otherwise.'),
    strict: booleanSchema.describe("Whether a test's trace enforces the order and count of this operation."),
    live: booleanSchema.describe('Query the upstream whenever the mode allows it; replay only in SERVE.'),
    mode: withParser(z.string(), parseMode).describe("This operation's own mode."),
  })
  .partial();

const operationPattern = withParser(z.string(), (value) => (Route.isRoute(value) ? new Route(value).text : value));
const port = withParser(numericSchema, parsePort);

/** Stub keys are validated when stubs are loaded, so that a run without stubs does not build their schema. */
const stubKeys = Object.fromEntries(STUB_KEYS.map((key) => [key, z.unknown()])) as Record<StubKey, z.ZodUnknown>;

/** The schema of `wsrec.yaml`: the source of its types, its validation and its JSON Schema. */
export const configSchema = z
  .strictObject({
    $schema: z.string().describe('Where an editor finds this schema.'),
    upstream: url.describe("The service's base URL."),
    upstreams: z
      .record(withParser(z.string(), parseUpstreamKey), url)
      .describe(
        'More services. A key such as STRIPE_URL gives one its own port, and sets that variable. A key such as /billing is a path prefix, which is stripped.',
      ),
    upstreamCa: textSchema.describe('A PEM file of additional CAs to trust for upstreams.'),
    upstreamCert: textSchema.describe('A PEM file of a client certificate for upstreams.'),
    upstreamKey: textSchema.describe("A PEM file of that certificate's key, if it is in another."),
    insecure: booleanSchema.describe("Don't verify upstreams' certificates."),
    upstreamProxy: url.describe('A corporate proxy through which upstreams are reached.'),
    preserveHost: booleanSchema.describe("Send upstreams the client's Host header, and not their own."),
    forward: booleanSchema.describe('Act as a forward proxy too.'),
    passthrough: z.array(textSchema).describe('Hosts that the forward proxy passes through unrecorded.'),
    direct: z.array(withParser(z.string(), parseHost)).describe('Hosts that stay live and unrecorded in every mode.'),
    anyPort: z
      .array(withParser(z.string(), parseHostname))
      .describe('Hosts whose port changes in each run, and is ignored in matching.'),
    protos: z.array(textSchema).describe('.proto files, with which gRPC messages are stored as JSON.'),
    protoPaths: z.array(textSchema).describe('Additional directories to search for the imports of .proto files.'),
    reflection: booleanSchema.describe('Whether wsrec serves gRPC reflection. It does by default.'),
    dir: textSchema.describe('The recordings directory.'),
    port: port.describe('The port to listen on; 0 picks a free one.'),
    ports: z.record(withParser(z.string(), parseUpstreamName), port).describe('The ports of named upstreams, by name.'),
    host: textSchema.describe('The address to listen on.'),
    cassette: textSchema.describe('The cassette for requests that specify none.'),
    timing: withParser(z.string(), parseTiming).describe('"recorded" replays at the recorded pace.'),
    clock: withParser(z.string(), parseClock).describe(
      'Which timestamps in responses are shifted to the current time: "expiries", "now" or "recorded".',
    ),
    timeout: withParser(numericSchema, parseDuration).describe('The idle timeout for upstreams, such as 30s.'),
    quiet: booleanSchema.describe('Log only misses, errors and warnings.'),
    adminToken: textSchema.describe('The bearer token for the admin API.'),
    state: withParser(z.string(), parseRedisUrl).describe('A Redis URL, through which replicas share their state.'),
    expireAfter: withParser(numericSchema, parseDuration).describe(
      'How long runtime stubs and the journal are kept, such as 1h.',
    ),
    strict: booleanSchema.describe("Whether a test's trace enforces the order and count of writes. Default: true."),
    rewriteBodies: booleanSchema.describe("Rewrite the upstream's address in every text body."),
    hooks: textSchema.describe('A JavaScript module that exports normalizeRequest, beforeSave or both.'),
    namespaces: z.record(z.string(), z.string()).describe('XML namespaces by prefix, for XPath selectors.'),
    operationName: selector.describe("Selects a request's operation name, where the built-in naming doesn't apply."),
    ...selectorLists,
    operations: z
      .record(operationPattern, operation)
      .describe('Rules by operation name, or by a route such as "GET /jobs/:id".'),
    limits: z
      .strictObject({
        bodySize: size.describe('The largest body.'),
        decompressedSize: size.describe('The largest decompressed body.'),
        headerSize: size.describe('The largest header section of a request or response.'),
        repliesPerLeaf: withParser(numericSchema, createCountParser(1_000_000)).describe(
          'The longest sequence that is saved.',
        ),
        parseSize: size.describe('The largest body that is parsed.'),
        parseFields: withParser(numericSchema, createCountParser(100_000_000)).describe(
          'The most values in a body that is parsed.',
        ),
        parseDepth: withParser(numericSchema, createCountParser(1000)).describe('The deepest nesting that is parsed.'),
        journalSize: size.describe('The memory that the journal may take.'),
        postedSize: size.describe('The total size of all runtime stubs.'),
      })
      .partial()
      .describe('Limits on sizes and counts.'),
    ...stubKeys,
  })
  .partial();

export type Config = z.output<typeof configSchema>;
export type ConfigInput = z.input<typeof configSchema>;

/**
 * Validates a configuration. Throws a `UsageError` that lists every validation error.
 *
 * @param getLocation returns the source location of a key, such as `wsrec.yaml:12`
 */
export function validateConfig(value: unknown, getLocation: (path: KeyPath) => string): Config {
  if (isJsonObject(value) && 'mode' in value) {
    throw new UsageError(
      `${getLocation(['mode'])}: the file can't set the overall "mode", so that CI can't record by accident. Use the command, --mode or WSREC_MODE.`,
    );
  }
  try {
    return validateInput(configSchema, value);
  } catch (error) {
    throw addSourceLocations(error, getLocation);
  }
}
