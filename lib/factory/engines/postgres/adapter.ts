import { messageOf } from '../../../support/errors';
import type { TableAdapter } from '../common/adapter';
import { type InsertSyntax, insertsOf } from '../common/insert';
import { afterTriggers } from '../common/lookup';
import type { StoredRow } from '../common/schema';
import { LIST_TABLES } from './table-query';
import { asValue, readTable } from './reader';
import { quote, rowsOf, select } from './sql';

const INSERT: InsertSyntax = {
  quote,
  maxBindings: 65_535,
  omitted: () => 'default',
  beforeValues: (columns) =>
    columns.some((column) => column.filledBy === 'counter' && !column.expression) ? 'overriding system value ' : '',
};

export const postgresTables: TableAdapter = {
  quote,
  select,
  readTable,
  listTables: LIST_TABLES,

  async insert(transaction, table, rows) {
    const stored: StoredRow[] = [];
    for (const { sql, bindings } of insertsOf(table, rows, INSERT)) {
      stored.push(...rowsOf(await transaction.write(`${sql} returning *`, bindings)));
    }
    return afterTriggers(this, transaction.quiet, table, stored);
  },

  async nextCounts(quiet, table, column, count) {
    const next = column.expression?.sql.replaceAll('?', '\\?') ?? 'nextval(pg_get_serial_sequence(?, ?))';
    const bindings = column.expression ? [count] : [asValue(table.sql), column.name, count];
    const rows = await select(quiet, `select (${next})::text as next from generate_series(1, ?::int)`, bindings);
    return rows.map((row) => row.next);
  },

  readRefusal(error) {
    const reason = messageOf(error).split(' returning * - ').at(-1) as string;
    return { reason, duplicate: (error as { code?: unknown }).code === '23505' };
  },
};
