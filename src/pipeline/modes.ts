import type { Policy } from '../context/policy.js';
import { throwUsageError } from '../input/validation-error.js';
import { formatSuggestion } from '../input/value-parsers.js';

/** `observe`, `record` and `override` are one interceptor, which saves nothing, what is new, or everything. */
export type InterceptorName =
  | 'journal'
  | 'protocol'
  | 'patch'
  | 'stub'
  | 'replay'
  | 'observe'
  | 'record'
  | 'override'
  | 'forward'
  | 'fallback'
  | 'miss';

/** The interceptors that a request passes through, in order, and their combined policy. */
export interface Chain extends Policy {
  readonly interceptors: readonly InterceptorName[];
}

// prettier-ignore
export const MODES = {
  RECORD:            createChain('journal', 'protocol', 'patch', 'stub',           'record',   'forward'),
  OVERRIDE:          createChain('journal', 'protocol', 'patch', 'stub',           'override', 'forward'),
  SERVE:             createChain('journal', 'protocol', 'patch', 'stub', 'replay', 'fallback', 'miss'),
  TRANSPARENT:       createChain('journal', 'protocol',                            'observe',  'forward'),
  SERVE_TRANSPARENT: createChain('journal', 'protocol', 'patch', 'stub', 'replay', 'observe',  'forward'),
  SERVE_RECORD:      createChain('journal', 'protocol', 'patch', 'stub', 'replay', 'record',   'forward'),
} satisfies Record<string, Chain>;

export type Mode = keyof typeof MODES;

/** The settings of one operation that change its chain. */
export interface OperationPolicy {
  readonly mode?: Mode;
  /** Skips replay in the modes that forward. */
  readonly live?: boolean;
}

/** Returns the chain of an operation. Its own settings apply in every mode but `SERVE`, which never forwards. */
export function getChain(mode: Mode, operation?: OperationPolicy): Chain {
  if (!operation || mode === 'SERVE') return MODES[mode];
  const chain = MODES[operation.mode ?? mode];
  const skipped: InterceptorName[] = [];
  if (operation.live && chain.forwards) skipped.push('replay');
  if (!MODES[mode].stubs) skipped.push('patch', 'stub');
  return createChain(...chain.interceptors.filter((name) => !skipped.includes(name)));
}

/** Parses the name of a mode, in any letter case and with `-` or `_`. */
export function parseMode(text: string): Mode {
  const name = text.trim().toUpperCase().replaceAll('-', '_');
  if (Object.hasOwn(MODES, name)) return name as Mode;
  const names = Object.keys(MODES).map((mode) => mode.toLowerCase().replace('_', '-'));
  return throwUsageError(`"${text}" is not a mode. ${formatSuggestion(text, names)}`);
}

function createChain(...interceptors: InterceptorName[]): Chain {
  let saves: Policy['saves'] = 'never';
  if (interceptors.includes('record')) saves = 'new';
  if (interceptors.includes('override')) saves = 'always';
  return {
    interceptors,
    stubs: interceptors.includes('stub'),
    replays: interceptors.includes('replay'),
    forwards: interceptors.includes('forward'),
    saves,
  };
}
