import { createHash } from 'node:crypto';
import type { Readings, Table, TableChange } from './adapter';

// Well under MySQL's smallest default packet.
export const STATEMENT_LENGTH = 500_000;
// SQLite allows 500 terms in a compound select.
const UNION_TERMS = 200;

export function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

/** Joins items with commas, into as few lists as fit a statement each. */
function lists(items: readonly string[]): string[] {
  const batches: string[][] = [];
  let length = Infinity;
  for (const item of items) {
    if (length + item.length > STATEMENT_LENGTH) {
      batches.push([]);
      length = 0;
    }
    batches.at(-1)?.push(item);
    length += item.length;
  }
  return batches.map((batch) => batch.join(','));
}

/** Joins selects into as few statements as every engine takes. */
export function unions(selects: readonly string[]): string[] {
  return Array.from({ length: Math.ceil(selects.length / UNION_TERMS) }, (_, index) =>
    selects.slice(index * UNION_TERMS, (index + 1) * UNION_TERMS).join(' union all '),
  );
}

/** Reads one value for each name. A query is a `select` of one row and one column, less that first word. */
export async function readEach(
  queries: readonly (readonly [name: string, query: string])[],
  select: (sql: string) => Promise<string[][]>,
): Promise<Map<string, string>> {
  const values: string[] = [];
  for (const sql of unions(queries.map(([, query], index) => `select ${index}, ${query}`))) {
    for (const [index, value = ''] of await select(sql)) values[Number(index)] = value;
  }
  return new Map(queries.map(([name], index) => [name, values[index] ?? '']));
}

export function insertStatements(table: Table, rows: readonly string[][], clause = ''): string[] {
  const columns = table.columns.map(({ name }) => name).join(', ');
  return lists(rows.map((literals) => `(${literals.join(',')})`)).map(
    (list) => `insert into ${table.target} (${columns}) ${clause}values ${list}`,
  );
}

/** Stands for a row that the server would not send. It equals no row of a baseline. */
export const UNREADABLE = '?';

/** `among` turns a list of literals into what goes inside `in (...)`. */
export function deleteStatements(
  { table, remove }: TableChange,
  quote: (row: string) => string,
  among = (list: string): string => list,
): string[] {
  if (remove === 'all') return [`delete from ${table.source}`];
  const conditions = lists(remove.map(quote)).map((list) => `in (${among(list)})`);
  if (remove.includes(UNREADABLE)) conditions.push('is null');
  return conditions.map((condition) => `delete from ${table.source} where ${table.rowText} ${condition}`);
}

export function removesRows({ remove }: TableChange): boolean {
  return remove === 'all' || remove.length > 0;
}

/** The wanted values of the counters that still exist and have moved. */
export function movedCounters(wanted: Readings, now: Readings): [name: string, value: string][] {
  return [...wanted].filter(([name, value]) => now.has(name) && now.get(name) !== value);
}
