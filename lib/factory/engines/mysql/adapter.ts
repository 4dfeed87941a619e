import { messageOf } from '../../../support/errors';
import type { TableAdapter } from '../common/adapter';
import { countsAfterHighest } from '../common/lookup';
import { readTable, showCreateTable } from './reader';
import { quote, select } from './sql';
import { insertRows } from './writer';

const DUPLICATE_ENTRY = 1062;

const LIST_TABLES = `
select table_name as name, if(table_schema = database(), null, table_schema) as \`schema\` from information_schema.tables
where table_type <> 'VIEW' and table_schema not in ('mysql', 'sys', 'information_schema', 'performance_schema')
order by 2, 1`;

export const mysqlTables: TableAdapter = {
  quote,
  select,
  readTable,
  insert: insertRows,
  listTables: LIST_TABLES,
  cycles: {
    isOn: 'select @@foreign_key_checks as checks',
    turnOff: 'set foreign_key_checks = 0',
    turnOn: 'set foreign_key_checks = 1',
  },

  async nextCounts(quiet, table, column, count, last) {
    // The table's counter is also past the uncommitted rows of other connections, which we would have to wait for.
    const [, next] = /^\) .*?\bAUTO_INCREMENT=(\d+)/m.exec((await showCreateTable(quiet, table.sql)) ?? '') ?? [];
    return countsAfterHighest.call(
      this,
      quiet,
      table,
      column,
      count,
      Math.max(Number(next ?? 1) - 1, Number(last ?? 0)),
    );
  },

  readRefusal(error) {
    const { code, errno, sqlMessage } = error as { code?: string; errno?: number; sqlMessage?: string };
    // A server without its file of messages sends an empty one.
    const reason = sqlMessage === '' ? String(code) : (sqlMessage ?? messageOf(error));
    return { reason, duplicate: errno === DUPLICATE_ENTRY };
  },
};
