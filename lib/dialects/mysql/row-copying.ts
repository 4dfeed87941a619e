import type { Row } from '../common/driver';
import { backQuoted } from '../common/quote';
import type { RowCopying, StoredColumn, StoredTable } from '../common/row-copying';

const ALL_ROWS = 'limit 18446744073709551615';
const BYTES = /binary|blob|^bit$|^geom|point|linestring|polygon|^vector$/;
const EXACT_NUMBER = /^(?:\w*int|decimal|year)$/;
const FOREIGN_KEY_ERRORS = [1216, 1217, 1451, 1452];

/** Not bound, because the application's `queryFormat` or `namedPlaceholders` would apply. */
const hex = (text: string): string => `x'${Buffer.from(text).toString('hex')}'`;

function literalOf(column: string, type: string): string {
  if (EXACT_NUMBER.test(type) || type === 'bit') return `concat(${column} + 0)`;
  // A float prints with too few digits to be read back, and a double does not.
  if (type === 'float' || type === 'double') return `concat(${column} + 0e0)`;
  if (BYTES.test(type)) return `concat('x''', hex(${column}), '''')`;
  return `concat('_utf8mb4 x''', hex(convert(${column} using utf8mb4)), '''')`;
}

function columnOf({ column_name: column, data_type: type, column_key: key }: Row): StoredColumn {
  const name = backQuoted(String(column));
  return {
    name,
    asLiteral: `ifnull(${literalOf(name, String(type))}, 'NULL')`,
    isKey: key === 'PRI',
    isTimestamp: type === 'timestamp' || type === 'datetime',
  };
}

export const mysqlRowCopying: RowCopying = {
  *describe(driver, names, schemas) {
    const tables: StoredTable[] = [];
    // The server opens every table of every database, unless it is given one schema to look in.
    for (const schema of ['database()', ...schemas.map((name) => `_utf8mb4 ${hex(name)}`)]) {
      const found = yield* driver.query(`select table_schema as db, table_name as name, table_type as kind,
          (table_name in (select event_object_table from information_schema.triggers where event_object_schema = ${schema})) + 0 as fires
        from information_schema.tables where table_schema = ${schema} ${ALL_ROWS}`);
      for (const { db, name, kind, fires } of found.filter((row) => names.includes(String(row.name).toLowerCase()))) {
        const columns = yield* driver.query(`select column_name as column_name, data_type as data_type,
            column_key as column_key from information_schema.columns
          where table_schema = ${schema} and table_name = _utf8mb4 ${hex(String(name))}
            and extra not regexp '(virtual|stored) generated' order by ordinal_position ${ALL_ROWS}`);
        tables.push({
          name: String(name).toLowerCase(),
          path: `${backQuoted(String(db))}.${backQuoted(String(name))}`,
          columns: kind === 'VIEW' ? [] : columns.map(columnOf),
          canCopy: kind === 'VIEW' || kind === 'BASE TABLE',
          hasTriggers: Number(fires) === 1,
          canSilence: false,
        });
      }
    }
    return tables;
  },
  allRows: ALL_ROWS,
  givenIds: '',
  matches: ({ asLiteral }, literal) => `cast(${asLiteral} as binary) = ${hex(literal)}`,
  deleteOne: ({ path }, condition) => `delete from ${path} where ${condition} limit 1`,
  *atTime(literal, sql, driver) {
    yield* driver.query(`set timestamp = unix_timestamp(cast(${literal} as datetime(6)))`);
    try {
      yield* driver.query(sql);
    } finally {
      yield* driver.query('set timestamp = default');
    }
  },
  isForeignKeyError: (error) => FOREIGN_KEY_ERRORS.includes((error as { errno?: number }).errno ?? 0),
  lockTimeout: 'select @@innodb_lock_wait_timeout * 1000 as ms',
  waitsForNewRows: true,
};
