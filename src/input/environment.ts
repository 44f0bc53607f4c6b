export type Environment = Readonly<Record<string, string | undefined>>;

/**
 * Expands `${NAME}` and `${NAME:-default}` in `template`. `$${` is a literal `${`. `unsetVariable` is the first
 * variable that has neither a value nor a default.
 */
export function expandVariables(template: string, environment: Environment): { text: string; unsetVariable?: string } {
  let unsetVariable: string | undefined;
  const text = template.replace(
    /\$(\$?)\{(\w+)(?::-([^}]*))?\}/g,
    (reference, escapePrefix: string, name: string, fallback?: string) => {
      if (escapePrefix) return reference.slice(1);
      // CI systems expose a missing secret as an empty variable, so empty counts as unset.
      const value = environment[name] || fallback;
      if (value === undefined) unsetVariable ??= name;
      return value ?? '';
    },
  );
  return { text, unsetVariable };
}
