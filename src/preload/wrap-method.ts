export type AnyFunction = (this: unknown, ...args: unknown[]) => unknown;

/** Replaces the function `owner[name]` with the result of `wrap`. */
export function wrapMethod(owner: object, name: string, wrap: (original: AnyFunction) => AnyFunction): void {
  const original = Reflect.get(owner, name) as AnyFunction;
  // The wrapper inherits from the original, so that properties such as `util.promisify.custom` are still found.
  Reflect.set(owner, name, Object.setPrototypeOf(wrap(original), original));
}
