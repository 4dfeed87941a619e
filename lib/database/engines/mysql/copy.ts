import { backQuoted } from '../../../dialects/common/quote';
import { readObjects, type SchemaObject } from './objects';
import { COPY_MODE, type MysqlSession } from './session';

const PRIVILEGE_TO_CREATE: Record<string, string> = {
  TABLE: 'CREATE',
  SEQUENCE: 'CREATE',
  VIEW: 'CREATE VIEW',
  TRIGGER: 'TRIGGER',
  EVENT: 'EVENT',
};

const holdsData = ({ kind }: SchemaObject): boolean => kind === 'TABLE' || kind === 'SEQUENCE';

/**
 * Makes `copy` equal to `template`, whatever it holds now. MySQL has no statement for that, and making a table is
 * what takes the time, so one that is already defined as in the template is kept, and only refilled.
 */
export async function copyDatabase(session: MysqlSession, template: string, copy: string): Promise<void> {
  const run = (privilege: string, sql: string): Promise<unknown> => session.needing(privilege, copy, sql);
  const wanted = await readObjects(session, template);
  for (const object of wanted) object.definition = object.definition.replaceAll(template, copy);
  // This also makes the copy the session's current database.
  const found = await readObjects(session, copy);

  const definitions = new Set(wanted.map(({ definition }) => definition));
  const kept = new Map<string, SchemaObject>();
  for (const object of found) {
    if (object.refillable && definitions.has(object.definition)) kept.set(object.name, object);
    else await run('DROP', `drop ${object.kind} if exists ${backQuoted(object.name)}`);
  }

  const tables = wanted.filter(holdsData);
  await createAll(session, copy, tables.filter(({ name }) => !kept.has(name)).map(withCounter));
  await session.rows('begin');
  for (const { name, columns } of tables) {
    if (kept.has(name)) await run('DELETE', `delete from ${backQuoted(name)}`);
    if (columns.length === 0) continue;
    const list = columns.map(backQuoted).join(', ');
    await run(
      'INSERT',
      `insert into ${backQuoted(name)} (${list}) select ${list} from ${backQuoted(template)}.${backQuoted(name)}`,
    );
  }
  await session.rows('commit');
  for (const { name, counter } of tables) {
    const counterMoved = kept.has(name) && kept.get(name)?.counter !== counter;
    if (counterMoved) await run('ALTER', `alter table ${backQuoted(name)} auto_increment = ${counter}`);
  }

  // Triggers come after the rows, so that none fires.
  await createAll(
    session,
    copy,
    wanted.filter((object) => !holdsData(object)),
  );
  // The session stays open, and must not count as a user of the copy.
  await session.rows('use information_schema');
}

function withCounter(table: SchemaObject): SchemaObject {
  if (table.counter === '1') return table;
  return { ...table, definition: table.definition.replace(/^\) ENGINE=\w+/m, `$& AUTO_INCREMENT=${table.counter}`) };
}

/** One object may need another, as a view of a view does, so those that fail are tried again while any succeeds. */
async function createAll(session: MysqlSession, database: string, objects: SchemaObject[]): Promise<void> {
  const failed = new Map<SchemaObject, unknown>();
  for (const object of objects) {
    await create(session, database, object).catch((error: unknown) => failed.set(object, error));
  }
  if (failed.size === 0) return;
  if (failed.size === objects.length) throw [...failed.values()][0];
  await createAll(session, database, [...failed.keys()]);
}

async function create(session: MysqlSession, database: string, object: SchemaObject): Promise<void> {
  const variables = Object.entries(object.variables);
  for (const [variable, value] of variables) await session.rows(`set session ${variable} = ?`, [value]);
  try {
    await session.needing(PRIVILEGE_TO_CREATE[object.kind] ?? 'CREATE ROUTINE', database, object.definition);
  } finally {
    if (variables.length > 0) await session.rows(`set names utf8mb4, time_zone = default, sql_mode = '${COPY_MODE}'`);
  }
}
