/** XML namespaces by prefix, from the configuration. */
export type Namespaces = Readonly<Record<string, string>>;

/** Resolves `prefix`. The configured `namespaces` take precedence over the document's `declaredNamespaces`. */
export function resolvePrefix(
  prefix: string,
  namespaces: Namespaces,
  declaredNamespaces?: ReadonlyMap<string, string>,
): string | undefined {
  if (Object.hasOwn(namespaces, prefix)) return namespaces[prefix];
  return prefix === 'xml' ? 'http://www.w3.org/XML/1998/namespace' : declaredNamespaces?.get(prefix);
}
