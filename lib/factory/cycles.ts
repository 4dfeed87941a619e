// In a cycle of required keys no row can be stored first. So each row gets its key ahead of the insert, the row at the
// end of the chain points back at the one that it was made for, and the database checks them all together.
import type { Knex } from 'knex';
import type { Batch, Draft } from './draft';
import type { KeyCheckSwitch } from './engines/common/adapter';
import { readByKey, type Reader } from './engines/common/lookup';
import type { ForeignKey, StoredRow, Table } from './engines/common/schema';
import { qualifiedName } from './engines/common/table-sql';

/** A foreign key's column that takes its value from a row that is not stored yet. */
export interface KeyCopy {
  readonly child: Draft;
  readonly column: string;
  readonly parent: Draft;
  readonly parentColumn: string;
}

/** The rows that wait for the one that closes their cycle. */
export interface Cycle {
  readonly batches: Batch[];
  readonly copies: KeyCopy[];
}

/** One copy may be the source of another, so they are made in rounds. */
export function copyKeys(copies: readonly KeyCopy[]): void {
  const waiting = copies.filter(({ child, column, parent, parentColumn }) => {
    const value = parent.values.get(parentColumn);
    if (value !== undefined) child.values.set(column, value);
    return value === undefined;
  });
  if (waiting.length > 0 && waiting.length < copies.length) copyKeys(waiting);
}

/** Runs `work` with the connection's checks of foreign keys off, and tells it whether they were on. */
export async function withoutKeyChecks<T>(
  reader: Reader,
  quiet: Knex,
  { isOn, turnOff, turnOn, mustStayOff }: KeyCheckSwitch,
  work: (wereOn: boolean) => Promise<T>,
): Promise<T> {
  const [setting] = await reader.select(quiet, isOn);
  if (!Number(setting?.checks)) return work(false);
  const [harm] = mustStayOff ? await reader.select(quiet, mustStayOff) : [];
  await quiet.raw(turnOff);
  try {
    return await work(true);
  } finally {
    if (!harm) await quiet.raw(turnOn);
  }
}

/** The first foreign key for which one of these rows has no parent. */
export async function findBrokenKey(
  reader: Reader,
  quiet: Knex,
  table: Table,
  drafts: readonly Draft[],
  stored: readonly StoredRow[],
): Promise<ForeignKey | undefined> {
  for (const key of table.foreignKeys) {
    const references = drafts
      .map(({ values }, index) => key.columns.map((name) => values.get(name) ?? stored[index]?.[name]))
      .filter((values) => !values.includes(null))
      .map((values) => new Map(key.parentColumns.map((name, index) => [name, values[index]])));
    const parent = { sql: qualifiedName(key.parent, reader.quote) };
    if ((await readByKey(reader, quiet, parent, key.parentColumns, references)).includes(undefined)) return key;
  }
  return undefined;
}
