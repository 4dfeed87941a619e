import { doubleQuoted } from '../../../dialects/common/quote';
import type { Schema, Table } from '../common/adapter';
import { insertStatements } from '../common/sql';
import { type GroupedTrigger, triggerOrders } from '../common/trigger-order';
import { literal, type SqliteExecutor } from './executor';

/** `main`, or an attached database. */
export interface Database {
  name: string;
  /** Empty in memory. */
  file: string;
}

export interface SqliteIntrospection {
  schema: Schema;
  /** Where each table is, by its name in the schema. A shadow table holds the data of a virtual one. */
  places: Map<string, { database: string; name: string; isShadow: boolean }>;
  /** The databases that have a sqlite_sequence table. */
  counted: string[];
}

const ROWID_NAMES = ['rowid', '_rowid_', 'oid'];
// SQLite stores these words as they stand here, and leaves out the database's name.
const CREATE = /^CREATE (?:UNIQUE |VIRTUAL )?\w+ /;

export function inDatabase(database: string, sql: string): string {
  return database === 'main' ? sql : sql.replace(CREATE, (words) => `${words}${doubleQuoted(database)}.`);
}

/** A row is its values with commas between. Text goes as `t` and hex, since it may hold a NUL or broken UTF-8. */
function toTable(name: string, id: string, target: string, columns: string[]): Table {
  const value = (column: string): string => `iif(typeof(${column}) = 'text', 't' || hex(${column}), quote(${column}))`;
  // Halving keeps the expression of a wide table within the limit on depth.
  const join = (parts: string[], operator: string): string =>
    parts.length <= 50
      ? parts.join(operator)
      : [parts.slice(0, parts.length / 2), parts.slice(parts.length / 2)]
          .map((half) => `(${join(half, operator)})`)
          .join(operator);
  return {
    name,
    id,
    target,
    source: target,
    // The rowid, or the key of a table without one, is among the columns.
    hasFixedOrder: true,
    columns: columns.map((column) => ({ name: column })),
    rowText: join(columns.map(value), ` || ',' || `),
    rowSize: join(
      columns.map((column) => `ifnull(length(${column}), 0)`),
      ' + ',
    ),
  };
}

export function inserts(table: Table, rows: readonly string[]): string[] {
  const toLiteral = (value: string): string =>
    value[0] === 't' ? `cast(x'${value.slice(1)}' as text)` : value.replace(/^(-?)Inf$/, '$19e999');
  return insertStatements(
    table,
    rows.map((row) => row.split(',').map(toLiteral)),
  );
}

async function readColumns(
  executor: SqliteExecutor,
  database: string,
  table: string,
  hasRowid: boolean,
): Promise<string[]> {
  const of = `(${literal(table)}, ${literal(database)})`;
  const columns = await executor.query(`select name, hidden, pk from pragma_table_xinfo${of}`);
  const names = columns.filter(([, hidden]) => hidden === '0').map(([name = '']) => doubleQuoted(name));
  // A primary key with no index of its own is the rowid.
  const keyIsRowid =
    columns.some(([, , key]) => key !== '0') &&
    (await executor.value(`select name from pragma_index_list${of} where origin = 'pk'`)) === undefined;
  const rowid = ROWID_NAMES.find((alias) => columns.every(([name]) => name?.toLowerCase() !== alias));
  return hasRowid && !keyIsRowid && rowid ? [rowid, ...names] : names;
}

/** `id` tells these files from others made later under the same names. */
export async function readCatalog(
  executor: SqliteExecutor,
  databases: readonly Database[],
  id: string,
): Promise<SqliteIntrospection> {
  const catalog: SqliteIntrospection = { schema: { objects: {}, tables: [] }, places: new Map(), counted: [] };
  const { objects, tables } = catalog.schema;
  for (const { name: database } of databases) {
    const prefix = `${doubleQuoted(database)}.`;
    const labelOf = (name: string): string => (database === 'main' ? name : `${database}.${name}`);
    const rows = await executor.query(
      `select m.type, m.name, m.sql, l.type as form, l.wr, lower(m.tbl_name) as owner from ${prefix}sqlite_master m
       left join (select * from pragma_table_list where schema = ${literal(database)} limit -1) l
         on m.type = 'table' and l.name = m.name
       where m.sql is not null order by m.rowid`,
    );
    const triggers: GroupedTrigger[] = [];
    for (const [kind = '', name = '', sql = '', form, withoutRowid, owner = ''] of rows) {
      if (name === 'sqlite_sequence') catalog.counted.push(database);
      const target = prefix + doubleQuoted(name);
      // ANALYZE makes these.
      if (name.startsWith('sqlite_stat'))
        objects[`table ${labelOf(name)}`] = {
          definition: '',
          drop: `drop table ${target}`,
          create: [`analyze ${doubleQuoted(database)}`],
          afterRows: true,
          since: 2,
        };
      if (name.startsWith('sqlite_')) continue;
      if (kind === 'trigger') {
        triggers.push({ group: `on ${labelOf(owner)}`, target, create: [inDatabase(database, sql)] });
      }
      if (form !== 'shadow') {
        objects[`${kind} ${labelOf(name)}`] = {
          definition: sql,
          create: [inDatabase(database, sql)],
          drop: `drop ${kind} ${target}`,
          afterRows: kind !== 'table' || undefined,
        };
      }
      if (form !== 'table' && form !== 'shadow') continue;
      tables.push(
        toTable(labelOf(name), id, target, await readColumns(executor, database, name, withoutRowid === '0')),
      );
      catalog.places.set(labelOf(name), { database, name, isShadow: form === 'shadow' });
    }
    Object.assign(objects, triggerOrders(triggers));
    for (const pragma of ['user_version', 'application_id']) {
      const set = `pragma ${prefix}${pragma} = ${await executor.value(`pragma ${prefix}${pragma}`)}`;
      objects[`pragma ${labelOf(pragma)}`] = { definition: set, alter: [set] };
    }
  }
  return catalog;
}
