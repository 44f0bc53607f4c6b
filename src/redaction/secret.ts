import type { Field } from '../exchange/field.js';
import type { Request } from '../exchange/request.js';
import type { Selector } from '../exchange/selectors/selector.js';
import type { ContainerChain } from './containers.js';
import { isPlaceholder } from './placeholder.js';

/**
 * How a secret was detected.
 *
 * - `name`: by its field alone. That works for any value, so the tree masks the field.
 * - `format`: by its value, or inside a container. A dummy value is not detected, so the recording has a wildcard.
 * - `guess`: by a credential-like name and a random value. It also becomes a wildcard, but may turn out to be data.
 */
export type Evidence = 'name' | 'format' | 'guess';

/** A secret, with its offsets in `field.value`. */
export interface Secret {
  readonly field: Field;
  readonly name: string;
  readonly value: string;
  readonly start: number;
  readonly end: number;
  readonly location: 'header' | 'cookie' | 'field' | 'path';
  readonly evidence: Evidence;
  /** The field exists to hold the secret, so the rest of its value is not significant for matching. */
  readonly fillsField: boolean;
  /** The secret is redacted only in its own field, since the same text is data elsewhere. */
  readonly isFieldOnly?: boolean;
  readonly isBase64?: boolean;
  /** The containers, such as base64 or an RPC frame, that enclose `field`. */
  readonly containerChain?: ContainerChain;
  /** For a guess, the selector that the user can add to `redact` or `keep`. */
  readonly selector?: string;
  /** The operation pattern under which `selector` must be configured. */
  readonly route?: string;
}

/** The user's overrides of the built-in detection rules. */
export interface SecretRule {
  readonly redact: readonly Selector[];
  readonly keep: readonly Selector[];
  /** Values that the tests generate are data, even if they look random. */
  readonly generated: readonly Selector[];
}

/** A request and the secrets that were found in it. */
export interface ScannedRequest {
  readonly request: Request;
  readonly rule: SecretRule;
  readonly captures: readonly Field[];
  readonly secrets: readonly Secret[];
  /** The secrets that are matched by fingerprint, such as those that the key selects. */
  readonly keyedSecrets: ReadonlySet<Secret> | undefined;
}

export const isRealSecret = ({ value }: Pick<Secret, 'value'>): boolean => value !== '' && !isPlaceholder(value);

/** Whether the tree masks the secret, so that any value in its field matches. */
export const isMasked = ({ evidence }: Secret): boolean => evidence === 'name';
