// MySQL has no RETURNING, so each row is found again: by its counter, by a unique key, or as a row that is new.
import type { InsertTransaction } from '../common/adapter';
import { type InsertSyntax, insertsOf } from '../common/insert';
import { chunksOf, identifyingKey, placeholders, readByKey } from '../common/lookup';
import { comparableColumns, findNewRows } from '../common/new-rows';
import { type Column, differsByItself, type RowValues, type StoredRow, type Table } from '../common/schema';
import { quote, select } from './sql';

type Found = (StoredRow | undefined)[];

const INSERT: InsertSyntax = { quote, maxBindings: 65_535, omitted: () => 'default' };

export async function insertRows(
  transaction: InsertTransaction,
  table: Table,
  rows: readonly RowValues[],
): Promise<StoredRow[]> {
  const counter = table.columns.find((column) => column.filledBy === 'counter');
  const isCounted = (row: RowValues): boolean => counter !== undefined && !row.get(counter.name);
  const [counted, others] = [rows.filter(isCounted), rows.filter((row) => !isCounted(row))];
  // Given keys go first, so that the counter does not hand one of them out.
  const storedOthers = others.length > 0 ? (await insertUncounted(transaction, table, others)).reverse() : [];
  const storedCounted = counter ? (await insertCounted(transaction, table, counter, counted)).reverse() : [];
  return rows.map((row) => (isCounted(row) ? storedCounted : storedOthers).pop()).filter((row) => row !== undefined);
}

async function insertCounted(
  transaction: InsertTransaction,
  table: Table,
  counter: Column,
  rows: RowValues[],
): Promise<Found> {
  const stored: StoredRow[] = [];
  const id = quote(counter.name);
  for (const { sql, bindings, rowCount } of insertsOf(table, rows, INSERT)) {
    const [{ insertId }] = (await transaction.write(sql, bindings)) as [{ insertId: number | bigint | string }];
    // One statement of known length takes its numbers as a block, whatever the step and the lock mode.
    const read = `select * from ${table.sql} where ${id} >= ${BigInt(insertId)} order by ${id} limit ${rowCount}`;
    stored.push(...(await select(transaction.quiet, read)));
  }
  return stored;
}

async function insertUncounted(
  transaction: InsertTransaction,
  table: Table,
  given: readonly RowValues[],
): Promise<Found> {
  const rows = identifyingKey(table, given) ? given : await withKeyDefaults(transaction, table, given);
  // A trigger may change the key that we gave.
  const key = table.hasTriggers ? undefined : identifyingKey(table, rows);
  const insert = async (): Promise<void> => {
    for (const { sql, bindings } of insertsOf(table, rows, INSERT)) await transaction.write(sql, bindings);
  };
  if (!key) return findNewRows(table, rows, () => readCandidates(transaction, table, rows), insert);
  await insert();
  return readByKey({ quote, select }, transaction.quiet, table, key, rows);
}

/** Has the server work out a key's default, such as `(uuid())`, ahead of the insert, so that we know it. */
async function withKeyDefaults(
  transaction: InsertTransaction,
  table: Table,
  given: readonly RowValues[],
): Promise<RowValues[]> {
  const rows = given.map((row) => new Map(row));
  for (const column of table.columns) {
    const inKey = table.uniqueKeys.some((key) => key.columns.includes(column.name));
    if (!inKey || !column.expression || !differsByItself(column)) continue;
    const lacking = rows.filter((row) => !row.has(column.name));
    for (const chunk of chunksOf(lacking, 500)) {
      const list = chunk.map((_, index) => `${column.expression?.sql} as v${index}`).join(', ');
      const [values] = await select(transaction.quiet, `select ${list}`);
      chunk.forEach((row, index) => row.set(column.name, values?.[`v${index}`]));
    }
  }
  return rows;
}

/** Every stored row that might be one of these. Without an index, a table that has no key is read as it was filled. */
function readCandidates(
  transaction: InsertTransaction,
  table: Table,
  rows: readonly RowValues[],
): Promise<StoredRow[]> {
  const all = `select * from ${table.sql} use index ()`;
  const [column] = table.hasTriggers || rows.length > 1000 ? [] : comparableColumns(table, rows);
  if (column === undefined) return select(transaction.quiet, all);
  const values = rows.map((row) => row.get(column));
  return select(transaction.quiet, `${all} where ${quote(column)} in (${placeholders(values.length)})`, values);
}
