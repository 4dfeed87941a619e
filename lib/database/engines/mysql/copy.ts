import { backQuoted } from '../../../dialects/common/quote';
import { readObjects, type MysqlObject } from './objects';
import { COPY_MODE, type MysqlAdminConnection } from './admin-connection';

const PRIVILEGE_TO_CREATE: Record<string, string> = {
  TABLE: 'CREATE',
  SEQUENCE: 'CREATE',
  VIEW: 'CREATE VIEW',
  TRIGGER: 'TRIGGER',
  EVENT: 'EVENT',
};

const holdsData = ({ kind }: MysqlObject): boolean => kind === 'TABLE' || kind === 'SEQUENCE';

/**
 * Makes `copy` equal to `template`, whatever it holds now. MySQL has no statement for that, and making a table is
 * what takes the time, so one that is already defined as in the template is kept, and only refilled.
 */
export async function copyDatabase(admin: MysqlAdminConnection, template: string, copy: string): Promise<void> {
  const run = (privilege: string, sql: string): Promise<unknown> => admin.needing(privilege, copy, sql);
  const wanted = await readObjects(admin, template);
  for (const object of wanted) object.definition = object.definition.replaceAll(template, copy);
  // This also makes the copy the session's current database.
  const found = await readObjects(admin, copy);

  const definitions = new Set(wanted.map(({ definition }) => definition));
  const reused = new Map<string, MysqlObject>();
  for (const object of found) {
    if (object.refillable && definitions.has(object.definition)) reused.set(object.name, object);
    else await run('DROP', `drop ${object.kind} if exists ${backQuoted(object.name)}`);
  }

  const tables = wanted.filter(holdsData);
  await createAll(admin, copy, tables.filter(({ name }) => !reused.has(name)).map(withCounter));
  await admin.rows('begin');
  for (const { name, columns } of tables) {
    if (reused.has(name)) await run('DELETE', `delete from ${backQuoted(name)}`);
    if (columns.length === 0) continue;
    const list = columns.map(backQuoted).join(', ');
    await run(
      'INSERT',
      `insert into ${backQuoted(name)} (${list}) select ${list} from ${backQuoted(template)}.${backQuoted(name)}`,
    );
  }
  await admin.rows('commit');
  for (const { name, counter } of tables) {
    const counterMoved = reused.has(name) && reused.get(name)?.counter !== counter;
    if (counterMoved) await run('ALTER', `alter table ${backQuoted(name)} auto_increment = ${counter}`);
  }

  // Triggers come after the rows, so that none fires.
  await createAll(
    admin,
    copy,
    wanted.filter((object) => !holdsData(object)),
  );
  // The session stays open, and must not count as a user of the copy.
  await admin.rows('use information_schema');
}

function withCounter(table: MysqlObject): MysqlObject {
  if (table.counter === '1') return table;
  return { ...table, definition: table.definition.replace(/^\) ENGINE=\w+/m, `$& AUTO_INCREMENT=${table.counter}`) };
}

/** One object may need another, as a view of a view does, so those that fail are tried again while any succeeds. */
async function createAll(admin: MysqlAdminConnection, database: string, objects: MysqlObject[]): Promise<void> {
  const failed = new Map<MysqlObject, unknown>();
  for (const object of objects) {
    await create(admin, database, object).catch((error: unknown) => failed.set(object, error));
  }
  if (failed.size === 0) return;
  if (failed.size === objects.length) throw [...failed.values()][0];
  await createAll(admin, database, [...failed.keys()]);
}

async function create(admin: MysqlAdminConnection, database: string, object: MysqlObject): Promise<void> {
  const variables = Object.entries(object.variables);
  for (const [variable, value] of variables) await admin.rows(`set session ${variable} = ?`, [value]);
  try {
    await admin.needing(PRIVILEGE_TO_CREATE[object.kind] ?? 'CREATE ROUTINE', database, object.definition);
  } finally {
    if (variables.length > 0) await admin.rows(`set names utf8mb4, time_zone = default, sql_mode = '${COPY_MODE}'`);
  }
}
