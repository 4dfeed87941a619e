import { backQuoted } from '../../../dialects/common/quote';
import type { MysqlAdminConnection } from './admin-connection';

/** Holds the mark as its comment. MySQL has no comments on databases, and a table would show in the application. */
export const MARK_ROUTINE = 'knex_sandbox_mark';

/** Engines whose rows are kept in some other table or server. */
const BORROWS_ROWS = /^(federated|mrg_myisam|connect|spider|sphinx|blackhole)$/i;
const COUNTER = /^(\) ENGINE=\w+) AUTO_INCREMENT=(\d+)/m;

export interface MysqlObject {
  /** As in `DROP <kind>`. */
  kind: string;
  name: string;
  /** The statement that makes it, without a table's AUTO_INCREMENT counter. */
  definition: string;
  counter: string;
  /** The session variables that it was made under. */
  variables: Record<string, string>;
  /** The columns to copy; none if it has no rows of its own. */
  columns: string[];
  /** Whether DELETE leaves it as good as new. */
  refillable: boolean;
}

interface Listed {
  type: string;
  name: string;
  engine: string | null;
}

const PRIVILEGE_TO_SHOW: Record<string, string> = { VIEW: 'SHOW VIEW', TRIGGER: 'TRIGGER', EVENT: 'EVENT' };

/** Everything in a database, triggers in the order in which they fire. */
export async function readObjects(admin: MysqlAdminConnection, database: string): Promise<MysqlObject[]> {
  await admin.rows(`use ${backQuoted(database)}`);
  const listed = await admin.rows<Listed>(
    `select table_type as type, table_name as name, engine as engine, 0 as position
       from information_schema.tables where table_schema = ?
     union all select routine_type, routine_name, null, 0
       from information_schema.routines where routine_schema = ? and routine_name <> ?
     union all select 'TRIGGER', trigger_name, null, action_order
       from information_schema.triggers where event_object_schema = ?
     union all select 'EVENT', event_name, null, 0 from information_schema.events where event_schema = ?
     order by position, type, name`,
    [database, database, MARK_ROUTINE, database, database],
  );
  const columns = await admin.rows<{ owner: string; name: string }>(
    `select table_name as owner, column_name as name from information_schema.columns
     where table_schema = ? and coalesce(generation_expression, '') = '' order by ordinal_position`,
    [database],
  );
  const objects: MysqlObject[] = [];
  for (const { type, name, engine } of listed) {
    const kind = type === 'BASE TABLE' || type === 'SYSTEM VERSIONED' ? 'TABLE' : type;
    const show = `show create ${kind} ${backQuoted(name)}`;
    const [shown = {}] = await admin.needing<Record<string, string>>(
      PRIVILEGE_TO_SHOW[kind] ?? 'SELECT',
      database,
      show,
    );
    const statement = Object.entries(shown).find(([key]) => /^Create |Original Statement$/.test(key))?.[1] ?? '';
    const hasRows = engine !== null && !BORROWS_ROWS.test(engine);
    objects.push({
      kind,
      name,
      definition: kind === 'TABLE' ? statement.replace(COUNTER, '$1') : statement,
      counter: (kind === 'TABLE' && COUNTER.exec(statement)?.[2]) || '1',
      variables: Object.fromEntries(
        Object.entries(shown).filter(([key]) => ['sql_mode', 'time_zone', 'collation_connection'].includes(key)),
      ),
      columns: hasRows ? columns.filter(({ owner }) => owner === name).map((column) => column.name) : [],
      refillable: type === 'BASE TABLE' && engine === 'InnoDB',
    });
  }
  return objects;
}
