import { messageOf } from '../../../support/errors';
import type { TableAdapter } from '../common/adapter';
import { asValue, readTable } from './reader';
import { quote, select } from './sql';
import { LIST_TABLES } from './table-query';
import { insertRows, insertTogether } from './writer';

export const postgresTables: TableAdapter = {
  quote,
  select,
  readTable,
  listTables: LIST_TABLES,
  insert: insertRows,
  cycles: insertTogether,

  async nextCounts(quiet, table, column, count) {
    const next = column.expression?.sql.replaceAll('?', '\\?') ?? 'nextval(pg_get_serial_sequence(?, ?))';
    const bindings = column.expression ? [count] : [asValue(table.sql), column.name, count];
    const rows = await select(quiet, `select (${next})::text as next from generate_series(1, ?::int)`, bindings);
    return rows.map(({ next }) => (Number.isSafeInteger(Number(next)) ? Number(next) : next));
  },

  readRefusal(error) {
    const { code, table } = error as { code?: unknown; table?: string };
    // knex puts the statement before the server's words.
    const reason = messageOf(error).replace(/^(?:insert|with) .*(?:\)|returning \*) - /s, '');
    return { reason, duplicate: code === '23505', table };
  },
};
