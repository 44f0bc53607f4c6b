// Combinators for validating parsed JSON. Every launch loads them, and they start faster than zod or a validator
// compiled by Ajv.

/** Object keys and array indexes from the root to a value. */
export type ValuePath = readonly (string | number)[];

export interface ValidationFailure {
  /** Completes the message "<path> must be ...". */
  readonly expected: string;
  readonly path: ValuePath;
}

/** Returns the first failure in `value`, or `undefined` if it is valid. */
export type Validator = (value: unknown) => ValidationFailure | undefined;

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export function expectValue(expected: string, isValid: (value: unknown) => boolean): Validator {
  return (value) => (isValid(value) ? undefined : { expected, path: [] });
}

export function allowMissing(validate: Validator): Validator {
  return (value) => (value === undefined ? undefined : validate(value));
}

export function expectString(expected: string, isValid: (text: string) => boolean): Validator {
  return expectValue(expected, (value) => typeof value === 'string' && isValid(value));
}

export function expectInteger(min: number, max: number): Validator {
  return expectValue(
    `an integer from ${min} to ${max}`,
    (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max,
  );
}

export function expectArray(validateItem: Validator): Validator {
  return (value) => {
    if (!Array.isArray(value)) return { expected: 'a list', path: [] };
    for (let index = 0; index < value.length; index++) {
      const failure = validateItem(value[index]);
      if (failure) return { expected: failure.expected, path: [index, ...failure.path] };
    }
    return undefined;
  };
}

/**
 * Keys outside `shape` are allowed, so that users can annotate a file.
 *
 * @param validateObject runs on the object once all of its members are valid
 */
export function expectObject(shape: Record<string, Validator>, validateObject?: Validator): Validator {
  const members = Object.entries(shape).map(([key, validate]) => ({ key, validate, isOptional: !validate(undefined) }));
  return (value) => {
    if (!isObject(value)) return { expected: 'an object', path: [] };
    for (const { key, validate, isOptional } of members) {
      const member = value[key];
      const failure = member === undefined && isOptional ? undefined : validate(member);
      if (failure) return { expected: failure.expected, path: [key, ...failure.path] };
    }
    return validateObject?.(value);
  };
}

/** Expects an object with exactly one of `keys`. */
export function expectOneKey(...keys: string[]): Validator {
  return expectValue(
    `an object with one of ${keys.join(', ')}`,
    (value) => isObject(value) && keys.filter((key) => key in value).length === 1,
  );
}
