import { type Command, Option } from 'commander';
import type { Overrides } from '../config/settings.js';
import { parsePortValues, parseUpstreamValues, splitKeyedValues } from '../input/keyed-values.js';
import {
  parseClock,
  parseDuration,
  parseHostnames,
  parseHosts,
  parseList,
  parseRedisUrl,
  parseBoolean,
  parseNonEmptyText,
  parseTiming,
  parseBaseUrl,
} from '../input/value-parsers.js';
import { type Mode, parseMode } from '../pipeline/modes.js';
import { getErrorMessage, UsageError } from '../exchange/errors.js';
import { parseRunner, type Runner } from '../runners/plugins.js';

/** The values that flags and environment variables can set: configuration keys, and options with no such key. */
export interface Flags extends Overrides {
  mode?: Mode;
  override?: boolean;
  learn?: boolean;
  failOnUnused?: boolean;
  failOnUnplayed?: boolean;
  runner?: Runner;
  detach?: boolean;
  config?: string;
  proto?: string[];
}

interface Flag<Value> {
  /** The placeholder for the value in the help. A boolean flag has none. */
  readonly valueName?: string;
  readonly help: string;
  readonly parse: (text: string) => Value;
}

/** A repeatable flag whose values may have a key, as in `STRIPE_URL=https://api.stripe.com`. */
interface KeyedFlag {
  readonly valueName: string;
  readonly help: string;
  readonly parseAll: (texts: readonly string[]) => Flags;
}

type FlagTable = { [Name in keyof Flags]: Flag<Flags[Name]> | KeyedFlag };

const RECORDING_FLAGS = {
  upstream: {
    valueName: 'url',
    help: "the service's base URL; NAME=URL, repeatable, gives a service its own port, and sets the variable NAME",
    parseAll: parseUpstreamValues,
  },
  learn: {
    help: 'learn which values the tests generate, by replaying them; record runs them a second time for that',
    parse: parseBoolean,
  },
  override: { help: 'replace what is recorded already', parse: parseBoolean },
  mode: {
    valueName: 'mode',
    help: 'record, override, serve, transparent, serve-transparent or serve-record',
    parse: parseMode,
  },
  dir: { valueName: 'directory', help: 'the recordings directory (default: recordings)', parse: parseNonEmptyText },
  config: { valueName: 'file', help: 'the configuration (default: the nearest wsrec.yaml)', parse: parseNonEmptyText },
  proto: { valueName: 'files', help: '.proto files, with which gRPC messages are stored as JSON', parse: parseList },
} satisfies FlagTable;

const TESTING_FLAGS = {
  runner: {
    valueName: 'name',
    help: 'name the tests of only this runner, or of none (default: auto)',
    parse: parseRunner,
  },
  cassette: { valueName: 'name', help: 'the cassette for requests that specify none', parse: parseNonEmptyText },
  failOnUnused: { help: 'exit with status 1 if a recording was not used', parse: parseBoolean },
  failOnUnplayed: { help: 'exit with status 1 if a recorded response was never replayed', parse: parseBoolean },
  clock: {
    valueName: 'clock',
    help: 'which timestamps in responses are shifted: expiries, now or recorded (default: expiries)',
    parse: parseClock,
  },
  timing: { valueName: 'timing', help: '"recorded" replays at the recorded pace (default: none)', parse: parseTiming },
  quiet: { help: 'log only misses, errors and warnings', parse: parseBoolean },
} satisfies FlagTable;

const FORWARDING_FLAGS = {
  forward: { help: 'act as a forward proxy too, for HTTP and HTTPS; needs no upstream', parse: parseBoolean },
  direct: { valueName: 'hosts', help: 'hosts that stay live and unrecorded in every mode', parse: parseHosts },
  anyPort: {
    valueName: 'hosts',
    help: 'hosts whose port changes in each run, and is ignored in matching',
    parse: parseHostnames,
  },
  passthrough: { valueName: 'hosts', help: 'hosts that the forward proxy passes through unrecorded', parse: parseList },
} satisfies FlagTable;

const UPSTREAM_FLAGS = {
  preserveHost: { help: "send the upstream the client's Host header, and not its own", parse: parseBoolean },
  timeout: { valueName: 'duration', help: 'the idle timeout for upstreams (default: 60s)', parse: parseDuration },
  upstreamCa: { valueName: 'file', help: 'additional CAs to trust for upstreams', parse: parseNonEmptyText },
  upstreamCert: { valueName: 'file', help: 'a client certificate for upstreams', parse: parseNonEmptyText },
  upstreamKey: {
    valueName: 'file',
    help: "that certificate's key, if it is in another file",
    parse: parseNonEmptyText,
  },
  insecure: { help: "don't verify upstreams' certificates", parse: parseBoolean },
  upstreamProxy: {
    valueName: 'url',
    help: 'a corporate proxy (default: HTTPS_PROXY, HTTP_PROXY and NO_PROXY)',
    parse: parseBaseUrl,
  },
} satisfies FlagTable;

const SERVER_FLAGS = {
  port: {
    valueName: 'number',
    help: 'the port; 0 picks a free one (default: 8080, or 0 with a command); NAME=PORT for a named upstream',
    parseAll: parsePortValues,
  },
  host: { valueName: 'address', help: 'the address to listen on (default: 127.0.0.1)', parse: parseNonEmptyText },
  detach: { help: 'run in the background, until "wsrec stop"', parse: parseBoolean },
  adminToken: {
    valueName: 'token',
    help: 'the bearer token for the admin API; needed beyond loopback',
    parse: parseNonEmptyText,
  },
  state: { valueName: 'url', help: 'a Redis URL, through which replicas share their state', parse: parseRedisUrl },
} satisfies FlagTable;

export const FLAGS = { ...RECORDING_FLAGS, ...TESTING_FLAGS, ...FORWARDING_FLAGS, ...UPSTREAM_FLAGS, ...SERVER_FLAGS };

/** Flags by the title of their section in the help. */
export const FLAG_GROUPS = {
  'To record and replay:': RECORDING_FLAGS,
  'To run tests:': TESTING_FLAGS,
  'To intercept clients without changing their base URL:': FORWARDING_FLAGS,
  'To reach the upstream:': UPSTREAM_FLAGS,
  'To run as a server:': SERVER_FLAGS,
};

export type FlagName = keyof typeof FLAGS;

const LIST_PARSERS: readonly unknown[] = [parseList, parseHosts, parseHostnames];
const insertWordSeparators = (name: string, separator: string): string =>
  name.replace(/[A-Z]/g, (capital) => separator + capital);
const toFlagName = (name: string): string => `--${insertWordSeparators(name, '-').toLowerCase()}`;
const toVariableName = (name: string): string => `WSREC_${insertWordSeparators(name, '_').toUpperCase()}`;

export function addFlags(command: Command, names: readonly FlagName[]): Command {
  for (const name of names) {
    const flag: Flag<unknown> | KeyedFlag = FLAGS[name];
    const option = new Option(flag.valueName ? `${toFlagName(name)} <${flag.valueName}>` : toFlagName(name), flag.help);
    if ('parseAll' in flag) option.argParser((text, previous?: string[]) => [...(previous ?? []), text]);
    // A list can be comma-separated, or built by repeating the flag.
    else if (LIST_PARSERS.includes(flag.parse))
      option.argParser((text, previous?: string) => (previous ? `${previous},${text}` : text));
    command.addOption(option);
  }
  return command;
}

/** Parses the flags `names` from the command line, or else from their variables. An empty variable counts as unset. */
export function readFlags(command: Command, names: readonly FlagName[]): { flags: Flags; variables: Flags } {
  const options = command.opts<Record<string, FlagText | undefined>>();
  const flags: Flags = {};
  const variables: Flags = {};
  for (const name of names) {
    const flagValue = options[name];
    const variableValue = process.env[toVariableName(name)];
    if (flagValue !== undefined) Object.assign(flags, parseFlag(name, flagValue, toFlagName(name)));
    else if (variableValue) Object.assign(variables, parseFlag(name, variableValue, toVariableName(name)));
  }
  return { flags, variables };
}

/** The values of a keyed flag are a list on the command line, and are separated by whitespace in its variable. */
type FlagText = string | true | string[];

function parseFlag(name: FlagName, text: FlagText, sourceName: string): Flags {
  const flag: Flag<unknown> | KeyedFlag = FLAGS[name];
  try {
    if ('parse' in flag) return { [name]: flag.parse(String(text)) };
    return flag.parseAll(Array.isArray(text) ? text : splitKeyedValues(String(text)));
  } catch (error) {
    throw new UsageError(`${sourceName}: ${getErrorMessage(error)}`);
  }
}
