import { messageOf } from '../../../support/errors';
import type { TableAdapter } from '../common/adapter';
import { type InsertSyntax, insertsOf } from '../common/insert';
import { afterTriggers, countsAfterHighest } from '../common/lookup';
import type { StoredRow } from '../common/schema';
import { readTable, TABLES } from './reader';
import { quote, select } from './sql';

export const sqliteTables: TableAdapter = {
  quote,
  select,
  readTable,
  cycles: {
    isOn: 'select foreign_keys and not defer_foreign_keys as checks from pragma_foreign_keys, pragma_defer_foreign_keys',
    turnOff: 'pragma defer_foreign_keys = on',
    turnOn: 'pragma defer_foreign_keys = off',
    // That pragma also makes SQLite forget the deferred keys that the transaction has broken, and commit them.
    mustStayOff: `select 1 from sqlite_master m cross join pragma_foreign_key_check(m.name)
      where m.type = 'table' and m.sql like '%initially%deferred%' limit 1`,
  },
  nextCounts: countsAfterHighest,
  listTables: `select name, iif(schema in ('main', 'temp'), null, schema) as schema from (${TABLES}) order by name`,

  async insert(transaction, table, rows) {
    const syntax: InsertSyntax = {
      quote,
      maxBindings: 32_766,
      // VALUES has no DEFAULT here, so the default is spelled out: as a raw, in which knex leaves a `?` alone.
      omitted({ expression }, bindings) {
        if (!expression) return 'null';
        if (!expression.sql.includes('?')) return `(${expression.sql})`;
        bindings.push(transaction.quiet.raw(expression.sql));
        return '(?)';
      },
    };
    const stored: StoredRow[] = [];
    for (const { sql, bindings } of insertsOf(table, rows, syntax)) {
      stored.push(...((await transaction.write(`${sql} returning *`, bindings)) as StoredRow[]));
    }
    return afterTriggers(this, transaction.quiet, table, stored);
  },

  readRefusal(error) {
    const reason = messageOf(error).split(' returning * - ').at(-1) as string;
    return { reason: reason.replace(/^SQLITE_\w+: /, ''), duplicate: reason.includes('UNIQUE constraint failed') };
  },
};
