import type { Statement } from '../../sql/read-sql';
import { headOf, keywordAt, readDottedName } from '../../sql/tokens';
import { Refusal } from '../common/dialect';
import type { Fault, Row } from '../common/driver';
import { backQuoted } from '../common/quote';
import type { Work } from '../common/work';
import { ALL_ROWS, literal } from './literal';
import type { MysqlDriver } from './mysql-driver';

/** A table that has been emptied, with its AUTO_INCREMENT column if it has one. */
export interface Truncated {
  readonly path: string;
  readonly idColumn: string | undefined;
}

/** The name in `truncate [table] name`; `undefined` for any other statement. */
export function truncatedName({ tokens }: Statement): string[] | undefined {
  if (keywordAt(tokens, 0) !== 'truncate') return undefined;
  const { parts, next } = readDottedName(tokens, keywordAt(tokens, 1) === 'table' ? 2 : 1);
  const isWhole = /^(?:|nowait|wait _)$/.test(headOf(tokens.slice(next)));
  return isWhole && (parts.length === 1 || parts.length === 2) ? parts : undefined;
}

function cannotImitate(why: string): Refusal {
  return new Refusal({
    code: 'KNEX_SANDBOX_IMPLICIT_COMMIT',
    what: `TRUNCATE would commit the scope's transaction, and DELETE cannot take its place, because ${why}. It was not run.`,
  });
}

function factsOf(schema: string, name: string): string {
  return `select ${schema} as db, @@foreign_key_checks + 0 as checks_keys, @@sql_safe_updates + 0 as is_safe,
    (select max(table_type) from information_schema.tables where table_schema = ${schema} and table_name = ${name}) as kind,
    (select max(column_name) from information_schema.columns
      where table_schema = ${schema} and table_name = ${name} and extra like '%auto_increment%') as id_column,
    (select min(trigger_name) from information_schema.triggers
      where event_object_schema = ${schema} and event_object_table = ${name} and event_manipulation = 'DELETE') as fires
    limit 1`;
}

/** A table may be truncated while only its own rows refer to it. */
function referencesTo(schema: string, name: string): string {
  return `select table_schema as db, table_name as child, constraint_name as name, column_name as own,
      referenced_column_name as theirs
    from information_schema.key_column_usage
    where table_schema = ${schema} and referenced_table_schema = ${schema} and referenced_table_name = ${name}
      and table_name <> referenced_table_name
    order by constraint_name, ordinal_position ${ALL_ROWS}`;
}

function referencedFault(references: Row[], table: string, hasColumns: boolean): Fault {
  const { db, child, name } = references[0] as Row;
  const quoted = (value: unknown): string => backQuoted(String(value));
  const columns = (side: string): string =>
    references
      .filter((row) => row.name === name)
      .map((row) => quoted(row[side]))
      .join(', ');
  const detail = ` FOREIGN KEY (${columns('own')}) REFERENCES ${quoted(db)}.${quoted(table)} (${columns('theirs')})`;
  const key = `${quoted(db)}.${quoted(child)}, CONSTRAINT ${quoted(name)}${hasColumns ? detail : ''}`;
  const message = `Cannot truncate a table referenced in a foreign key constraint (${key})`;
  return { code: 'ER_TRUNCATE_ILLEGAL_FK', errno: 1701, sqlState: '42000', message };
}

/** Empties a table as TRUNCATE does, with its errors, but by a DELETE, which commits nothing. */
export function* truncate(driver: MysqlDriver, parts: readonly string[], isTemporary: boolean): Work<Truncated> {
  const table = parts.at(-1) as string;
  const schema = parts.length > 1 ? literal(parts[0] as string) : 'database()';
  const path = parts.map(backQuoted).join('.');
  const [facts = {}] = yield* driver.query(factsOf(schema, literal(table)));
  if (isTemporary) {
    const columns = yield* driver.query(`show columns from ${path} where extra like '%auto_increment%'`);
    facts.id_column = columns[0]?.Field;
  } else {
    yield* checkTable(driver, facts, table, path);
    const references = facts.checks_keys === '1' ? yield* driver.query(referencesTo(schema, literal(table))) : [];
    if (references.length > 0) throw driver.error(referencedFault(references, table, !driver.xa.isMysql8));
  }
  // TRUNCATE cascades to no other table, and needs no WHERE.
  yield* driver.query('set session foreign_key_checks = 0, session sql_safe_updates = 0');
  try {
    yield* driver.query(`delete from ${path}`);
  } finally {
    const { checks_keys: checksKeys, is_safe: isSafe } = facts;
    yield* driver.execute(
      `set session foreign_key_checks = ${Number(checksKeys)}, session sql_safe_updates = ${Number(isSafe)}`,
    );
  }
  return { path, idColumn: typeof facts.id_column === 'string' ? facts.id_column : undefined };
}

function* checkTable(driver: MysqlDriver, { db, kind, fires }: Row, table: string, path: string): Work<void> {
  if (kind === 'VIEW') {
    const message = `Table '${String(db)}.${table}' doesn't exist`;
    throw driver.error({ code: 'ER_NO_SUCH_TABLE', errno: 1146, sqlState: '42S02', message });
  }
  if (kind === 'SYSTEM VERSIONED') throw cannotImitate(`${table} keeps its history`);
  if (typeof fires === 'string' && (yield* driver.query(`select 1 from ${path} limit 1`)).length > 0)
    throw cannotImitate(`it would fire the trigger ${fires}`);
}
