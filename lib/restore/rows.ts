import { BIG_TABLE_ROWS, type RestoreAdapter, type Table, type TableChange } from './engines/common/adapter';
import { STATEMENT_LENGTH, unions, UNREADABLE } from './engines/common/sql';

// Each statement that names rows to remove reads the whole table, so past this it costs less to write the table again.
const LONGEST_REMOVALS = 10 * STATEMENT_LENGTH;

export interface TableRows {
  readonly table: Table;
  readonly rows: readonly string[];
  /** Those of them that their text does not give exactly. */
  readonly inexactRows?: readonly string[];
}

/** A table that has grown to this is written again, which spares reading all that a test has put in it. */
export function mostRowsToRead(table: Table, baselineRows: readonly string[]): number {
  return table.hasInexactText && baselineRows.length > 0 ? Infinity : 2 * baselineRows.length + BIG_TABLE_ROWS;
}

/** Reads each table's rows as text. */
export async function readRows(
  adapter: RestoreAdapter,
  tables: readonly Table[],
  limits?: ReadonlyMap<Table, number>,
): Promise<string[][]> {
  const selects = tables.map((table, index) => {
    const most = limits?.get(table) ?? Infinity;
    const limit = most === Infinity ? '' : ` limit ${most}`;
    return adapter.unionTerm(`select ${index}, ${table.rowText} as line from ${table.source}${limit}`);
  });
  const rows = tables.map((): string[] => []);
  for (const sql of unions(selects)) {
    for (const [index, line] of await adapter.select(sql, tables)) rows[Number(index)]?.push(line ?? UNREADABLE);
  }
  return rows;
}

/** How many more copies of each row `now` has than `before`, leaving out the rows for which that is none. */
function surplus(before: readonly string[], now: readonly string[]): Map<string, number> {
  // Most rows keep their place, and need no counting.
  const shorter = Math.min(before.length, now.length);
  let head = 0;
  while (head < shorter && before[head] === now[head]) head++;
  let tail = 0;
  while (head + tail < shorter && before.at(-1 - tail) === now.at(-1 - tail)) tail++;

  const counts = new Map<string, number>();
  const count = (rows: readonly string[], step: number): void => {
    for (const row of rows.slice(head, rows.length - tail)) {
      const total = (counts.get(row) ?? 0) + step;
      if (total === 0) counts.delete(row);
      else counts.set(row, total);
    }
  };
  count(before, -1);
  count(now, 1);
  return counts;
}

export function sameRows(before: readonly string[], now: readonly string[]): boolean {
  return before.length === now.length && surplus(before, now).size === 0;
}

/** What turns the rows of `now`, which are those of the table `current`, into the baseline's, if they differ. */
export function changeBetween(baseline: TableRows, now: readonly string[], current: Table): TableChange | undefined {
  const { table, rows: before, inexactRows } = baseline;
  const differing = surplus(before, now);
  const rewrite: TableChange = { table, remove: 'all', insert: before, inexactRows };
  const mayRewrite = !current.hasInexactText;
  if (mayRewrite && !current.hasFixedOrder && before.length < BIG_TABLE_ROWS) {
    // Tests come to rely on the order of a query without ORDER BY, so a small table gets its order back too.
    const unchanged = now.filter((row) => !differing.has(row));
    if (unchanged.length !== before.length || unchanged.some((row, index) => row !== before[index])) return rewrite;
  }
  if (differing.size === 0) return undefined;
  if (before.length === 0 || now.length >= mostRowsToRead(current, before)) return rewrite;

  // Equal rows cannot be told apart, so all copies of one that differs in number go, and the right number come back.
  const remove = [...new Set(now.filter((row) => differing.has(row)))];
  const insert = before.filter((row) => differing.has(row));
  const length = remove.reduce((sum, row) => sum + row.length, 0);
  if (mayRewrite && (length > LONGEST_REMOVALS || insert.length === before.length)) return rewrite;
  return { table, remove, insert, inexactRows };
}
