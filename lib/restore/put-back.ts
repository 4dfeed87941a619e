import type { Schema, SnapshotStore, Table, TableChange } from './engines/common/store';
import type { Baseline, TableCopy } from './baseline';
import { changeBetween, readRows, sameRows } from './rows';
import { isExtensionOf, listed } from './schema-diff';
import { SchemaUndo } from './schema-undo';

export interface Outcome {
  /** Schema changes that are still there, in words. */
  changes: string[];
  /** Tables whose rows have nowhere to go, for want of the table or of a column. */
  homeless: string[];
}

/** Makes the database what the baseline says. It can be run again after it has failed at any point. */
export async function putBack(store: SnapshotStore, baseline: Baseline): Promise<Outcome> {
  const found = await store.schema();
  if (!isExtensionOf(baseline.schema, found)) for (const copy of baseline.copies) copy.mark = undefined;
  const undo = new SchemaUndo(store, baseline.schema, found);
  await undo.beforeRows();

  const fits = fitIn(undo.now);
  const { marks, counters } = await store.survey();
  const suspects = baseline.copies.filter(({ table, mark }) => fits(table) && mark !== marks.get(table.name));
  const changes = new Map<TableCopy, TableChange>();
  for (const [copy, rows] of await currentRows(store, suspects)) {
    const change = changeBetween(copy.table, copy.rows, rows);
    if (change) changes.set(copy, change);
    else copy.mark = marks.get(copy.table.name);
  }
  await store.write([...changes.values()], baseline.counters, counters);
  await verify(store, [...changes.keys()]);

  await undo.afterRows();
  const homeless = baseline.copies.filter(({ table, rows }) => rows.length > 0 && !fits(table));
  return { changes: undo.remaining, homeless: homeless.map(({ table }) => table.name) };
}

function fitIn(schema: Schema): (table: Table) => boolean {
  const tables = new Map(schema.tables.map((table) => [table.name, table]));
  return (table) => {
    const current = tables.get(table.name);
    if (!current || current === table) return current === table;
    return table.columns.every(({ name }) => current.columns.some((column) => column.name === name));
  };
}

async function currentRows(store: SnapshotStore, copies: readonly TableCopy[]): Promise<[TableCopy, string[]][]> {
  const counts = new Map(copies.map(({ table, rows }) => [table, rows.length]));
  const rows = await readRows(store, [...counts.keys()], (table) => counts.get(table) ?? 0);
  return copies.map((copy, index) => [copy, rows[index] ?? []]);
}

/** Checks what was written, and notes the tables' new marks. */
async function verify(store: SnapshotStore, written: readonly TableCopy[]): Promise<void> {
  if (written.length === 0) return;
  const marks = await store.marks(written.map(({ table }) => table));
  const doubtful = written.filter(({ table, mark }) => mark !== marks.get(table.name));
  const wrong = (await currentRows(store, doubtful)).filter(([copy, rows]) => !sameRows(copy.rows, rows));
  if (wrong.length > 0) {
    const names = listed(wrong.map(([{ table }]) => table.name));
    throw new Error(`the rows of ${names} still differ after they were written, so something else is writing there`);
  }
  for (const copy of written) copy.mark = marks.get(copy.table.name);
}
