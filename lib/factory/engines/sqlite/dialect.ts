import { messageOf } from '../../../support/errors';
import type { TableDialect } from '../common/dialect';
import { type InsertSyntax, insertsOf } from '../common/insert';
import { afterTriggers, countsAfterHighest } from '../common/lookup';
import type { StoredRow } from '../common/schema';
import { readTable, TABLES } from './reader';
import { quote, select } from './sql';

export const sqliteTables: TableDialect = {
  quote,
  select,
  readTable,

  async listTables(quiet) {
    const rows = (await select(quiet, `${TABLES} order by name`)) as { schema: string; name: string }[];
    return rows.map(({ schema, name }) => (schema === 'main' || schema === 'temp' ? { name } : { schema, name }));
  },

  async insert(session, table, rows) {
    const syntax: InsertSyntax = {
      quote,
      maxBindings: 32_766,
      // VALUES has no DEFAULT here, so the default is spelled out: as a raw, in which knex leaves a `?` alone.
      omitted({ expression }, bindings) {
        if (!expression) return 'null';
        const [first, second] = expression.tokens;
        const isBareText = !second && first?.kind === 'word' && !/^(?:true|false|current_\w+)$/.test(first.value);
        if (isBareText) return `'${expression.sql}'`;
        if (!expression.sql.includes('?')) return `(${expression.sql})`;
        bindings.push(session.quiet.raw(expression.sql));
        return '(?)';
      },
    };
    const stored: StoredRow[] = [];
    for (const { sql, bindings } of insertsOf(table, rows, syntax)) {
      stored.push(...((await session.write(`${sql} returning *`, bindings)) as StoredRow[]));
    }
    return afterTriggers(this, session.quiet, table, stored);
  },

  nextCounts(quiet, table, column, count) {
    return countsAfterHighest(this, quiet, table, column, count);
  },

  readRefusal(error) {
    const reason = messageOf(error).split(' returning * - ').at(-1) as string;
    return { reason: reason.replace(/^SQLITE_\w+: /, ''), duplicate: reason.includes('UNIQUE constraint failed') };
  },
};
