import type { Knex } from 'knex';
import type { TableAdapter } from './adapter';
import { isSql } from './insert';
import type { Column, RowValues, StoredRow, Table } from './schema';

export type Reader = Pick<TableAdapter, 'quote' | 'select'>;

const POSITION = 'knex_sandbox_position';

export function chunksOf<T>(items: readonly T[], size: number): T[][] {
  const chunks: T[][] = [];
  for (let start = 0; start < items.length; start += size) chunks.push(items.slice(start, start + size));
  return chunks;
}

export function placeholders(count: number): string {
  return '?, '.repeat(count).slice(0, -2);
}

/** A text that is equal for equal values, whether a driver gives a number as a number or as a string. */
export function fingerprintOf(value: unknown): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'boolean') return value ? '1' : '0';
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  if (value === null || value === undefined) return value === null ? '\0null' : '\0';
  if (Array.isArray(value)) return value.length === 1 ? fingerprintOf(value[0]) : value.map(fingerprintOf).join('\x1f');
  if (isSql(value)) return JSON.stringify(value.toSQL(), ['sql']) + fingerprintOf(value.toSQL().bindings);
  return value instanceof Uint8Array ? Buffer.from(value).toString('hex') : JSON.stringify(value);
}

/** The least and the greatest of these, if all are numbers or all are strings. */
export function spanOf(values: readonly unknown[]): [unknown, unknown] | undefined {
  const type = typeof values[0];
  if ((type !== 'number' && type !== 'string') || !values.every((value) => typeof value === type)) return undefined;
  const ordered = values as readonly (string | number)[];
  return [ordered.reduce((a, b) => (b < a ? b : a)), ordered.reduce((a, b) => (b > a ? b : a))];
}

/** The columns of a unique key that singles out each of these rows by values that we hold. */
export function identifyingKey(table: Table, rows: readonly RowValues[]): readonly string[] | undefined {
  const isHeld = (value: unknown): boolean => value !== undefined && value !== null && !isSql(value);
  return table.uniqueKeys.find(
    (key) => !key.where && !key.onExpressions && rows.every((row) => key.columns.every((c) => isHeld(row.get(c)))),
  )?.columns;
}

/** The stored row for each of `rows`, found by the values that it has in `key`. */
export async function readByKey(
  reader: Reader,
  quiet: Knex,
  table: Pick<Table, 'sql'>,
  key: readonly string[],
  rows: readonly RowValues[],
): Promise<(StoredRow | undefined)[]> {
  const keys = rows.map((row) => key.map((column) => row.get(column)));
  const byKey = new Map<string, StoredRow>();
  const collect = async (condition: string, bindings: readonly unknown[]): Promise<void> => {
    for (const row of await reader.select(quiet, `select * from ${table.sql} where ${condition}`, bindings)) {
      byKey.set(fingerprintOf(key.map((column) => row[column])), row);
    }
  };
  const names = key.map(reader.quote).join(', ');
  // Made keys come in runs, which one range reads faster than lists do.
  const span = key.length === 1 && keys.length > 100 ? spanOf(keys.map(([value]) => value)) : undefined;
  if (span) await collect(`${names} between ? and ? limit ${2 * keys.length}`, span);
  const unread = keys.filter((values) => !byKey.has(fingerprintOf(values)));
  for (const chunk of chunksOf(unread, 1000)) {
    const tuples = chunk.map(() => `(${placeholders(key.length)})`);
    await collect(`(${names}) in (${tuples.join(', ')})`, chunk.flat());
  }
  const found = keys.map((values) => byKey.get(fingerprintOf(values)));

  // A date or a decimal comes back in another form than it went in, so the database pairs those up.
  const matches = key.map((column) => `${reader.quote(column)} = ?`).join(' and ');
  const unpaired = [...found.keys()].filter((position) => !found[position]);
  for (const chunk of chunksOf(unpaired, 100)) {
    const selects = chunk.map(
      (position) => `select ${position} as ${POSITION}, t.* from ${table.sql} t where ${matches}`,
    );
    const bindings = chunk.flatMap((position) => keys[position]);
    for (const { [POSITION]: position, ...row } of await reader.select(quiet, selects.join(' union all '), bindings)) {
      found[Number(position)] = row;
    }
  }
  return found;
}

/** RETURNING shows a row as it was before its AFTER triggers ran, so a table with triggers is read again. */
export async function afterTriggers(
  reader: Reader,
  quiet: Knex,
  table: Table,
  rows: StoredRow[],
): Promise<StoredRow[]> {
  if (!table.hasTriggers) return rows;
  const values = rows.map((row) => new Map(Object.entries(row)));
  const key = identifyingKey(table, values);
  if (!key) return rows;
  const current = await readByKey(reader, quiet, table, key, values);
  return rows.map((row, index) => current[index] ?? row);
}

/** The next values of a counter that continues from the highest one stored. */
export async function countsAfterHighest(
  this: Reader,
  quiet: Knex,
  table: Table,
  column: Column,
  count: number,
  last: unknown,
): Promise<number[]> {
  const [row] = await this.select(quiet, `select max(${this.quote(column.name)}) as highest from ${table.sql}`);
  const highest = Math.max(Number(row?.highest ?? 0), Number(last ?? 0));
  return Array.from({ length: count }, (_, index) => highest + index + 1);
}
