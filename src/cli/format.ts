/** Longer cells are printed in full, but do not widen their column. */
const MAX_COLUMN_WIDTH = 60;

/** Returns one line per row, with the columns aligned. */
export function formatTable(rows: readonly (readonly string[])[]): string[] {
  const widths = rows.reduce<number[]>(
    (maxWidths, row) => row.map((cell, i) => Math.max(maxWidths[i] ?? 0, Math.min(cell.length, MAX_COLUMN_WIDTH))),
    [],
  );
  return rows.map((row) =>
    row
      .map((cell, i) => cell.replaceAll('\n', '\\n').padEnd(widths[i] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

export const formatCount = (count: number, singular: string, plural = `${singular}s`): string =>
  `${count} ${count === 1 ? singular : plural}`;
