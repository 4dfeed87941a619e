import type { RowCopying, StoredTable } from '../dialects/common/row-copying';

/** A row's values as SQL literals, in the order of its table's columns. */
export type RowImage = readonly string[];

/** How a table's rows differ between two moments. An updated row is both removed and added. */
export interface RowChanges {
  readonly table: StoredTable;
  readonly removed: readonly RowImage[];
  readonly added: readonly RowImage[];
}

/** A statement that brings a table nearer to the wanted rows. */
export interface Repair {
  readonly sql: string;
  /** A timestamp that the row should have, and has not. */
  readonly time?: string;
}

const ROWS_IN_ONE_INSERT = 200;

/** Identifies a row in the whole database: by its primary key, or else by all its values. */
export function keyOf({ path, columns }: StoredTable, row: RowImage): string {
  const key = row.filter((_, index) => columns[index]?.isKey);
  return `${path} ${(key.length > 0 ? key : row).join()}`;
}

/** The rows that are left when each of `taken` has taken one that `identify` finds equal to it. */
export function without(
  rows: readonly RowImage[],
  taken: readonly RowImage[],
  identify: (row: RowImage) => string = String,
): RowImage[] {
  const counts = new Map<string, number>();
  for (const id of taken.map(identify)) counts.set(id, (counts.get(id) ?? 0) + 1);
  return rows.filter((row) => {
    const id = identify(row);
    const count = counts.get(id) ?? 0;
    if (count > 0) counts.set(id, count - 1);
    return count === 0;
  });
}

export function changesBetween(table: StoredTable, from: readonly RowImage[], to: readonly RowImage[]): RowChanges {
  return { table, removed: without(from, to), added: without(to, from) };
}

/** The deletes, updates and inserts that make these changes. `oneByOne` lets rows succeed where their neighbours fail. */
export function repairsFor({ table, removed, added }: RowChanges, engine: RowCopying, oneByOne: boolean): Repair[] {
  const { path, columns } = table;
  const identify = (row: RowImage): string => keyOf(table, row);
  const hasKey = columns.some(({ isKey }) => isKey);
  const byKey = (row: RowImage): string =>
    columns.flatMap(({ name, isKey }, index) => (isKey ? `${name} = ${row[index]}` : [])).join(' and ');
  const byValues = (row: RowImage): string =>
    columns.map((column, index) => engine.matches(column, row[index] as string)).join(' and ');

  const repairs: Repair[] = without(removed, added, identify).map((row) => ({
    sql: hasKey ? `delete from ${path} where ${byKey(row)}` : engine.deleteOne(table, byValues(row)),
  }));

  const present = new Map(removed.map((row) => [identify(row), row]));
  for (const row of added) {
    const old = present.get(identify(row));
    if (!old) continue;
    // MySQL stamps a timestamp column anew unless the update names it.
    const assignments = columns.flatMap(({ name, isKey, isTimestamp }, index) =>
      row[index] !== old[index] || (isTimestamp && !isKey) ? `${name} = ${row[index]}` : [],
    );
    const time = row.find((value, index) => columns[index]?.isTimestamp && value !== old[index] && value !== 'NULL');
    repairs.push({ sql: `update ${path} set ${assignments.join()} where ${byKey(row)}`, time });
  }

  const fresh = without(added, removed, identify);
  const step = oneByOne ? 1 : ROWS_IN_ONE_INSERT;
  for (let start = 0; start < fresh.length; start += step) {
    const values = fresh.slice(start, start + step).map((row) => `(${row.join()})`);
    const names = columns.map(({ name }) => name).join();
    repairs.push({ sql: `insert into ${path} (${names}) ${engine.givenIds} values ${values.join()}` });
  }
  return repairs;
}
