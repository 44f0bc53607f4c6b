import type { AmbiguousField } from '../redaction/tracking/unredacted-values.js';

const CATEGORIES = [
  { isRedacted: true, summary: 'These looked like credentials, and were redacted' },
  { isRedacted: false, summary: 'These may be credentials, and were saved unredacted' },
];

/** Lists the fields that may or may not be secrets, each with the `redact` and `keep` lines that would decide it. */
export function describeAmbiguousValues(values: readonly AmbiguousField[]): string[] {
  return CATEGORIES.flatMap(({ isRedacted, summary }) => {
    const valuesOfKind = values.filter((value) => value.isRedacted === isRedacted);
    const selectors = valuesOfKind.filter(({ route }) => !route).map(({ selector }) => selector);
    const lists = selectors
      .sort()
      .map((selector) => `[${/^[\w$./:@-]+$/.test(selector) ? selector : JSON.stringify(selector)}]`);
    const width = Math.max(...lists.map((list) => list.length));
    const lines = lists.map((list) => `  redact: ${list.padEnd(width)}  or  keep: ${list}`);
    for (const { selector, route } of valuesOfKind)
      if (route) lines.push(`  redact: [${selector}]  or  keep: [${selector}]  under "${route}" in "operations"`);
    return lines.length > 0
      ? [`${summary}. In wsrec.yaml, list secrets under "redact" and data under "keep":`, ...lines]
      : [];
  });
}
