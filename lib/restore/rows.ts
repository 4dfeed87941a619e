import { BIG_TABLE_ROWS, type RestoreAdapter, type Table, type TableChange } from './engines/common/adapter';
import { unions } from './engines/common/sql';

// Past these, naming the rows to remove costs more than writing the table again.
const MOST_REMOVALS = 1000;
const LONGEST_REMOVALS = 400_000;

/** Stands for a row that the server would not send. It equals no row of a baseline. */
export const UNREADABLE = '?';

/** Reads each table's rows as text. Where a table's rows are `expected`, it stops well past their number. */
export async function readRows(
  adapter: RestoreAdapter,
  tables: readonly Table[],
  expected?: (table: Table) => number,
): Promise<string[][]> {
  const selects = tables.map((table, index) => {
    const limit = expected ? ` limit ${expected(table) + MOST_REMOVALS + 1}` : '';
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

/** What turns the rows of `now` into those of `before`, if they differ. */
export function changeBetween(
  table: Table,
  before: readonly string[],
  now: readonly string[],
): TableChange | undefined {
  const differing = surplus(before, now);
  const remove = [...differing].filter(([, count]) => count > 0).map(([row]) => row);
  const rewrite: TableChange = { table, remove: 'all', insert: before };
  if (before.length < BIG_TABLE_ROWS) {
    // Tests come to rely on the order of a query without ORDER BY, so a small table gets its order back too.
    const unchanged = now.filter((row) => !differing.has(row));
    if (unchanged.length !== before.length || unchanged.some((row, index) => row !== before[index])) return rewrite;
  }
  if (differing.size === 0) return undefined;
  const length = remove.reduce((sum, row) => sum + row.length, 0);
  const isCutShort = now.length > before.length + MOST_REMOVALS;
  if (isCutShort || remove.length > MOST_REMOVALS || length > LONGEST_REMOVALS || differing.has(UNREADABLE))
    return rewrite;
  if (before.length === 0) return rewrite;
  // Equal rows cannot be told apart, so all copies of one that differs in number go, and the right number come back.
  const insert = before.filter((row) => differing.has(row));
  const present = new Set(now.filter((row) => differing.has(row)));
  return { table, remove: [...present], insert };
}
