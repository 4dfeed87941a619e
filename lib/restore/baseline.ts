import type { Readings, Schema, RestoreAdapter, Table } from './engines/common/adapter';
import { SandboxError } from '../support/errors';
import type { BaselineOptions } from './options';
import { UNREADABLE } from './engines/common/sql';
import { readRows, type TableRows } from './rows';
import { isExtensionOf } from './schema-diff';
import { type Size, SizeGuard } from './size-guard';

export interface TableCopy extends TableRows {
  readonly size?: Size;
  /** The table's checksum when it last held these rows. */
  checksum?: string;
}

/** A database as it was before a test. */
export interface Baseline {
  readonly schema: Schema;
  readonly copies: readonly TableCopy[];
  readonly counters: Readings;
}

/** Reads the database, apart from the tables that still hold what the `previous` baseline has. */
export async function takeBaseline(
  adapter: RestoreAdapter,
  options: BaselineOptions,
  previous?: Baseline,
): Promise<Baseline> {
  const schema = await adapter.schema();
  const reusable = previous && isExtensionOf(previous.schema, schema) ? previous.copies : [];
  const known = new Map(reusable.map((copy) => [copy.table.name, copy]));

  // A survey reads whole tables, so those of unknown size are measured first.
  const guard = new SizeGuard(options);
  const sizes = new Map<Table, Size>();
  for (const table of schema.tables) if (!known.has(table.name)) sizes.set(table, await guard.measure(adapter, table));

  // Checksums before rows: a write between the two then makes the copy look stale, not fresh.
  const { checksums, counters } = await adapter.survey();
  const copies = new Map<Table, TableCopy>();
  for (const table of schema.tables) {
    const copy = known.get(table.name);
    const isUnchanged = copy?.checksum === checksums.get(table.name) && copy?.table.rowText === table.rowText;
    // Rows that went back as their text have the same checksum, and are exact from then on.
    if (copy?.size && isUnchanged && !copy.inexactRows?.length) {
      copies.set(table, { ...copy, table, size: guard.add(table, copy.size) });
    } else if (copy) {
      sizes.set(table, await guard.measure(adapter, table));
    }
  }
  const unread = [...sizes.keys()];
  for (const [index, rows] of (await readRows(adapter, unread)).entries()) {
    const table = unread[index] as Table;
    if (rows.includes(UNREADABLE)) throw rowTooLarge(table);
    const inexactRows = table.hasInexactText ? await adapter.inexactRows?.(table, rows) : undefined;
    copies.set(table, { table, rows, inexactRows, size: sizes.get(table), checksum: checksums.get(table.name) });
  }
  return { schema, counters, copies: schema.tables.flatMap((table) => copies.get(table) ?? []) };
}

function rowTooLarge(table: Table): SandboxError {
  return new SandboxError(
    'KNEX_SANDBOX_DATABASE_TOO_LARGE',
    `withRestore keeps a copy of every row, and one in the table ${table.name} is too long for the server to send. ` +
      `Nothing was changed. Seed a smaller row, or let the server send packets of twice its size.`,
  );
}
