import type { InsertTransaction, TableRows } from '../common/adapter';
import { type InsertSyntax, insertsOf } from '../common/insert';
import { afterTriggers } from '../common/lookup';
import { findNewRows } from '../common/new-rows';
import type { RowValues, StoredRow, Table } from '../common/schema';
import { quote, rowsOf, select } from './sql';

const INSERT: InsertSyntax = {
  quote,
  maxBindings: 65_535,
  omitted: () => 'default',
  beforeValues: (columns) =>
    columns.some((column) => column.filledBy === 'counter' && !column.expression) ? 'overriding system value ' : '',
};
const UNDIVIDED_INSERT: InsertSyntax = { ...INSERT, maxBindings: Infinity, maxLength: Infinity };

export async function insertRows(
  transaction: InsertTransaction,
  table: Table,
  rows: readonly RowValues[],
): Promise<StoredRow[]> {
  if (table.redirectsRows) return insertRedirected(transaction, table, rows);
  const stored: StoredRow[] = [];
  for (const { sql, bindings } of insertsOf(table, rows, INSERT)) {
    stored.push(...rowsOf(await transaction.write(`${sql} returning *`, bindings)));
  }
  return afterTriggers({ quote, select }, transaction.quiet, table, stored);
}

async function insertRedirected(
  transaction: InsertTransaction,
  table: Table,
  rows: readonly RowValues[],
): Promise<StoredRow[]> {
  // A row that this transaction wrote, in the table or in one that inherits from it, is no older than the transaction.
  const readRecent = (): Promise<StoredRow[]> =>
    select(transaction.quiet, `select * from ${table.sql} where age(xmin) <= 0`);
  const found = await findNewRows(table, rows, readRecent, async () => {
    for (const { sql, bindings } of insertsOf(table, rows, INSERT)) await transaction.write(sql, bindings);
  });
  return found.filter((row) => row !== undefined);
}

/** Foreign keys are checked when a statement ends, deferrable or not, so one statement can close a cycle. */
export async function insertTogether(
  transaction: InsertTransaction,
  parts: readonly TableRows[],
): Promise<StoredRow[]> {
  const inserts = parts.flatMap(({ table, rows }) => [...insertsOf(table, rows, UNDIVIDED_INSERT)]);
  const others = inserts.slice(0, -1).map(({ sql }, index) => `knex_sandbox_${index} as (${sql})`);
  const bindings = inserts.flatMap((insert) => insert.bindings);
  const response = await transaction.write(`with ${others.join(', ')} ${inserts.at(-1)?.sql} returning *`, bindings);
  return afterTriggers({ quote, select }, transaction.quiet, (parts.at(-1) as TableRows).table, rowsOf(response));
}
