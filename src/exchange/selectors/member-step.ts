// This is separate from jsonpath.ts because the dashboard uses it, and cannot load the JSONPath libraries.

/** Formats the JSONPath step that selects the member `name`: `.name`, or `['a name']` if it needs quoting. */
export function formatMemberStep(name: string): string {
  if (/^[A-Za-z_][\w-]*$/.test(name)) return `.${name}`;
  return `['${JSON.stringify(name).slice(1, -1).replaceAll('\\"', '"').replaceAll("'", "\\'")}']`;
}
