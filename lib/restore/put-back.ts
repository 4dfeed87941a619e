import type { RestoreAdapter, Schema, Table, TableChange } from './engines/common/adapter';
import type { Baseline, TableCopy } from './baseline';
import { noteRestoreBegun } from './journal';
import { changeBetween, mostRowsToRead, readRows, sameRows } from './rows';
import { isExtensionOf, listed } from './schema-diff';
import { SchemaUndo } from './schema-undo';

export interface Outcome {
  /** What is not as it was, in words. */
  changes: string[];
  /** Tables whose rows have nowhere to go, for want of the table or of a column. */
  unrestoredTables: string[];
}

// Our own schema statements can move counters, and fire event triggers that write rows, so rows may need another pass.
const MOST_PASSES = 3;

/** Makes the database what the baseline says. It can be run again after it has failed at any point. */
export async function putBack(adapter: RestoreAdapter, baseline: Baseline): Promise<Outcome> {
  const found = await adapter.schema();
  if (!isExtensionOf(baseline.schema, found)) for (const copy of baseline.copies) copy.checksum = undefined;
  if (found !== baseline.schema && adapter.journal) await noteRestoreBegun(adapter.journal);
  const undo = new SchemaUndo(adapter, baseline.schema, found);
  await undo.beforeRows();

  const inexact = new Set<string>();
  let leftovers: string[] = [];
  for (let pass = 1; pass <= MOST_PASSES; pass++) {
    const current = currentTables(undo.now);
    const { changes, counters } = await findChanges(adapter, baseline, current);
    const result = await adapter.write([...changes.values()], baseline.counters, counters);
    for (const { name } of result.inexactTables ?? []) inexact.add(name);
    leftovers = result.leftovers ?? [];
    if (result.mayHaveSideEffects) await undo.readAgain();
    else for (const name of await verify(adapter, [...changes.keys()], current)) inexact.add(name);

    const ranStatements = await undo.afterRows();
    if (!ranStatements && !result.mayHaveSideEffects) break;
    if (pass < MOST_PASSES) continue;
    const last = await findChanges(adapter, baseline, currentTables(undo.now));
    for (const { table } of last.changes.keys()) {
      leftovers.push(`the rows of ${table.name} are written by an event trigger whenever withRestore puts rows back`);
    }
  }

  const current = currentTables(undo.now);
  const unrestored = baseline.copies.filter(({ table, rows }) => rows.length > 0 && !current(table));
  return {
    changes: [...undo.remaining, ...leftovers, ...[...inexact].map(describeInexact)],
    unrestoredTables: unrestored.map(({ table }) => table.name),
  };
}

function describeInexact(table: string): string {
  return `a JSON value in ${table} went back as its text, so a decimal in it is now a double, or a date a string`;
}

type CurrentTables = (table: Table) => Table | undefined;

/** Finds a table of the baseline as it is now, provided that it still has room for the baseline's rows. */
function currentTables(schema: Schema): CurrentTables {
  const tables = new Map(schema.tables.map((table) => [table.name, table]));
  return (table) => {
    const current = tables.get(table.name);
    if (!current || current === table) return current;
    const names = new Set(current.columns.map(({ name }) => name));
    return table.columns.every(({ name }) => names.has(name)) ? current : undefined;
  };
}

async function findChanges(
  adapter: RestoreAdapter,
  baseline: Baseline,
  current: CurrentTables,
): Promise<{ changes: Map<TableCopy, TableChange>; counters: Baseline['counters'] }> {
  const { checksums, counters } = await adapter.survey();
  const suspects = baseline.copies.filter(
    ({ table, checksum }) => current(table) && checksum !== checksums.get(table.name),
  );
  const changes = new Map<TableCopy, TableChange>();
  for (const [copy, rows] of await currentRows(adapter, suspects, current)) {
    const change = changeBetween(copy, rows, current(copy.table) ?? copy.table);
    if (change) changes.set(copy, change);
    else copy.checksum = checksums.get(copy.table.name);
  }
  return { changes, counters };
}

async function currentRows(
  adapter: RestoreAdapter,
  copies: readonly TableCopy[],
  current: CurrentTables,
): Promise<[TableCopy, string[]][]> {
  const limits = new Map(copies.map(({ table, rows }) => [table, mostRowsToRead(current(table) ?? table, rows)]));
  const rows = await readRows(adapter, [...limits.keys()], limits);
  return copies.map((copy, index) => [copy, rows[index] ?? []]);
}

/** Checks what was written, and notes the tables' new checksums. Gives the tables whose values came out otherwise. */
async function verify(adapter: RestoreAdapter, written: TableCopy[], current: CurrentTables): Promise<string[]> {
  if (written.length === 0) return [];
  const checksums = await adapter.checksums(written.map(({ table }) => table));
  const doubtful = written.filter(({ table, checksum }) => checksum !== checksums.get(table.name));
  const differing = (await currentRows(adapter, doubtful, current)).filter(
    ([copy, rows]) => !sameRows(copy.rows, rows),
  );
  const wrong = differing.filter(
    ([copy, rows]) => !current(copy.table)?.hasInexactText || rows.length !== copy.rows.length,
  );
  if (wrong.length > 0) {
    const names = listed(wrong.map(([{ table }]) => table.name));
    throw new Error(`the rows of ${names} still differ after they were written, so something else is writing there`);
  }
  const inexact = differing.map(([{ table }]) => table.name);
  for (const copy of written) {
    copy.checksum = inexact.includes(copy.table.name) ? undefined : checksums.get(copy.table.name);
  }
  return inexact;
}
