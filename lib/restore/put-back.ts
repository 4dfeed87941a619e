import type { Schema, RestoreAdapter, Table, TableChange } from './engines/common/adapter';
import type { Baseline, TableCopy } from './baseline';
import { changeBetween, readRows, sameRows } from './rows';
import { isExtensionOf, listed } from './schema-diff';
import { SchemaUndo } from './schema-undo';

export interface Outcome {
  /** Schema changes that are still there, in words. */
  changes: string[];
  /** Tables whose rows have nowhere to go, for want of the table or of a column. */
  unrestoredTables: string[];
}

/** Makes the database what the baseline says. It can be run again after it has failed at any point. */
export async function putBack(adapter: RestoreAdapter, baseline: Baseline): Promise<Outcome> {
  const found = await adapter.schema();
  if (!isExtensionOf(baseline.schema, found)) for (const copy of baseline.copies) copy.checksum = undefined;
  const undo = new SchemaUndo(adapter, baseline.schema, found);
  await undo.beforeRows();

  const fits = fitIn(undo.now);
  const { checksums, counters } = await adapter.survey();
  const suspects = baseline.copies.filter(
    ({ table, checksum }) => fits(table) && checksum !== checksums.get(table.name),
  );
  const changes = new Map<TableCopy, TableChange>();
  for (const [copy, rows] of await currentRows(adapter, suspects)) {
    const change = changeBetween(copy.table, copy.rows, rows);
    if (change) changes.set(copy, change);
    else copy.checksum = checksums.get(copy.table.name);
  }
  await adapter.write([...changes.values()], baseline.counters, counters);
  await verify(adapter, [...changes.keys()]);

  await undo.afterRows();
  const unrestoredTables = baseline.copies.filter(({ table, rows }) => rows.length > 0 && !fits(table));
  return { changes: undo.remaining, unrestoredTables: unrestoredTables.map(({ table }) => table.name) };
}

function fitIn(schema: Schema): (table: Table) => boolean {
  const tables = new Map(schema.tables.map((table) => [table.name, table]));
  return (table) => {
    const current = tables.get(table.name);
    if (!current || current === table) return current === table;
    return table.columns.every(({ name }) => current.columns.some((column) => column.name === name));
  };
}

async function currentRows(adapter: RestoreAdapter, copies: readonly TableCopy[]): Promise<[TableCopy, string[]][]> {
  const counts = new Map(copies.map(({ table, rows }) => [table, rows.length]));
  const rows = await readRows(adapter, [...counts.keys()], (table) => counts.get(table) ?? 0);
  return copies.map((copy, index) => [copy, rows[index] ?? []]);
}

/** Checks what was written, and notes the tables' new checksums. */
async function verify(adapter: RestoreAdapter, written: readonly TableCopy[]): Promise<void> {
  if (written.length === 0) return;
  const checksums = await adapter.checksums(written.map(({ table }) => table));
  const doubtful = written.filter(({ table, checksum }) => checksum !== checksums.get(table.name));
  const wrong = (await currentRows(adapter, doubtful)).filter(([copy, rows]) => !sameRows(copy.rows, rows));
  if (wrong.length > 0) {
    const names = listed(wrong.map(([{ table }]) => table.name));
    throw new Error(`the rows of ${names} still differ after they were written, so something else is writing there`);
  }
  for (const copy of written) copy.checksum = checksums.get(copy.table.name);
}
