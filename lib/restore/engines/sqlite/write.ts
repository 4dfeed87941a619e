import { doubleQuoted } from '../../../dialects/common/quote';
import type { Readings, TableChange } from '../common/adapter';
import { deleteStatements } from '../common/sql';
import { literal, type SqliteExecutor } from './executor';
import { isWatcher } from './checksums';
import { type SqliteIntrospection, inDatabase, inserts } from './schema';

/** Runs statements with no foreign key or check acting. The connection is the application's, so that is undone. */
export async function runUnchecked(executor: SqliteExecutor, statements: readonly string[]): Promise<void> {
  const reset: string[] = [];
  for (const pragma of ['foreign_keys', 'ignore_check_constraints']) {
    reset.push(`pragma ${pragma} = ${await executor.value(`pragma ${pragma}`)}`);
  }
  const lift = ['pragma foreign_keys = 0', 'pragma ignore_check_constraints = 1'];
  try {
    await executor.run([...lift, 'begin immediate', ...statements, 'commit', ...reset]);
  } catch (error) {
    // Some errors end the transaction themselves.
    await executor.run(['rollback']).catch(() => undefined);
    await executor.run(reset);
    throw error;
  }
}

/** A counter here is the whole of a database's sqlite_sequence, as a list of SQL values. */
export function counterQuery(database: string): [string, string] {
  const table = `${doubleQuoted(database)}.sqlite_sequence`;
  return [database, `group_concat('(' || quote(name) || ',' || quote(seq) || ')') as rows from ${table}`];
}

function counterStatements(database: string, rows: string | undefined): string[] {
  const table = `${doubleQuoted(database)}.sqlite_sequence`;
  return [`delete from ${table}`, ...(rows ? [`insert into ${table} values ${rows}`] : [])];
}

/** Triggers on the changed tables, in the order in which they were made. */
async function triggersOn(
  executor: SqliteExecutor,
  catalog: SqliteIntrospection,
  changes: readonly TableChange[],
): Promise<string[][]> {
  const places = changes.flatMap(({ table }) => catalog.places.get(table.name) ?? []);
  const selects = ['temp', ...new Set(places.map(({ database }) => database))].map((database) => {
    const names = places
      .filter((place) => [place.database, 'temp'].includes(database))
      .map(({ name }) => literal(name));
    return `select ${literal(database)} as db, name, sql, rowid as place from ${doubleQuoted(database)}.sqlite_master
      where type = 'trigger' and tbl_name collate nocase in (${names.join()})`;
  });
  const triggers = await executor.query(`${selects.join(' union all ')} order by place`);
  return triggers.filter(([, name = '']) => !isWatcher(name));
}

/** Says whether it wrote the schema, which it leaves meaning what it did. */
export async function writeRows(
  executor: SqliteExecutor,
  catalog: SqliteIntrospection,
  changes: readonly TableChange[],
  counters: Readings,
): Promise<boolean> {
  // No setting turns triggers off.
  const triggers = await triggersOn(executor, catalog, changes);
  const write = (): Promise<void> =>
    runUnchecked(executor, [
      ...triggers.map(([database = '', name = '']) => `drop trigger ${doubleQuoted(database)}.${doubleQuoted(name)}`),
      ...changes.flatMap((change) => [...deleteStatements(change, literal), ...inserts(change.table, change.insert)]),
      ...catalog.counted.flatMap((database) => counterStatements(database, counters.get(database))),
      ...triggers.map(([database = '', , sql = '']) => inDatabase(database, sql)),
    ]);
  const shadow = changes.find(({ table }) => catalog.places.get(table.name)?.isShadow);
  await (shadow ? executor.unguarded(shadow.table.target, write) : write());
  // Makes virtual tables forget what they had read.
  if (shadow) await executor.run(['pragma writable_schema = reset']);
  return triggers.length > 0;
}
