/** Selector lists by operation pattern, and then by configuration key, such as `ignore`. */
export type OperationLists = Readonly<Record<string, Readonly<Record<string, readonly string[] | undefined>>>>;

/** Formats the `operations` section of `wsrec.yaml`. It avoids the YAML package, whose load time would delay a miss. */
export function formatOperationsYaml(operations: OperationLists): string {
  const lines = ['operations:'];
  for (const [pattern, lists] of Object.entries(operations)) {
    lines.push(`  ${formatPattern(pattern)}:`);
    for (const [name, selectors] of Object.entries(lists))
      if (selectors) lines.push(`    ${name}: [${selectors.map(formatSelector).join(', ')}]`);
  }
  return lines.join('\n');
}

function formatPattern(pattern: string): string {
  const isPlainScalar = /^[A-Za-z][\w /:.+-]*[\w/]$/.test(pattern) && !pattern.includes(': ');
  return isPlainScalar ? pattern : JSON.stringify(pattern);
}

function formatSelector(selector: string): string {
  const isPlainScalar = /^[\w$/][\w$/.:@-]*$/.test(selector) && !selector.endsWith(':');
  return isPlainScalar ? selector : JSON.stringify(selector);
}
