// Where an insert cannot return its rows, they are found by reading the table before and after it.
import { fingerprintOf } from './lookup';
import type { Column, RowValues, StoredRow, Table } from './schema';

/** The stored row for each of `rows`. `readCandidates` gives every stored row that might be one of them. */
export async function findNewRows(
  table: Table,
  rows: readonly RowValues[],
  readCandidates: () => Promise<StoredRow[]>,
  insert: () => Promise<void>,
): Promise<(StoredRow | undefined)[]> {
  const before = await readCandidates();
  await insert();
  return pairUp(table, rows, without(await readCandidates(), before));
}

/** The columns whose values come back just as they went in. */
export function comparableColumns(table: Table, rows: readonly RowValues[]): string[] {
  const fits = ({ name, type }: Column, row: RowValues): boolean =>
    type.kind === 'number'
      ? type.scale === 0 && Number.isSafeInteger(row.get(name))
      : (type.kind === 'text' || type.kind === 'uuid') && typeof row.get(name) === 'string';
  return table.columns.filter((column) => rows.every((row) => fits(column, row))).map((column) => column.name);
}

function queuesOf(rows: Iterable<StoredRow>, valuesOf: (row: StoredRow) => unknown[]): Map<string, StoredRow[]> {
  const queues = new Map<string, StoredRow[]>();
  for (const row of rows) {
    const fingerprint = fingerprintOf(valuesOf(row));
    const queue = queues.get(fingerprint) ?? [];
    queue.push(row);
    queues.set(fingerprint, queue);
  }
  return queues;
}

function without(rows: StoredRow[], old: readonly StoredRow[]): StoredRow[] {
  if (old.length === 0) return rows;
  const queues = queuesOf(old, Object.values);
  return rows.filter((row) => !queues.get(fingerprintOf(Object.values(row)))?.pop());
}

/** Pairs rows by as many of their values as a trigger left alone, and by order where those are equal. */
function pairUp(table: Table, rows: readonly RowValues[], added: StoredRow[]): (StoredRow | undefined)[] {
  const sorted = (values: unknown[]): string => values.map(fingerprintOf).sort().join('\n');
  const kept = comparableColumns(table, rows).filter(
    (column) => sorted(rows.map((row) => row.get(column))) === sorted(added.map((row) => row[column])),
  );
  const queues = queuesOf(added, (row) => kept.map((column) => row[column]));
  return rows.map((row) => queues.get(fingerprintOf(kept.map((column) => row.get(column))))?.shift());
}
