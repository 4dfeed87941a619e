import { backQuoted } from '../../../dialects/common/quote';
import type { Schema, SchemaObject } from '../common/adapter';
import { FLAG_ROUTINE } from './journal';
import { literal, type MysqlExecutor, type MysqlRow } from './executor';
import { type ColumnFacts, toTable } from './rows';

export interface Trigger extends SchemaObject {
  table: string;
  event: string;
}

export interface MysqlIntrospection {
  schema: Schema;
  /** In firing order. */
  triggers: Trigger[];
  sequences: string[];
}

export const DEFINER = / DEFINER=(?:`(?:[^`]|``)*`|"[^"]*"|[^\s@]+)(?:@(?:`(?:[^`]|``)*`|"[^"]*"|\S+))?/;
const COUNTER = /^(\) ENGINE=\w+) AUTO_INCREMENT=\d+/m;

const TABLES = `select table_name, table_type from information_schema.tables
  where table_schema = database() and table_type <> 'TEMPORARY' order by binary table_name`;
const COLUMNS = `select table_name, column_name, data_type, character_set_name from information_schema.columns
  where table_schema = database() and extra not rlike '(VIRTUAL|STORED) GENERATED|ROW (START|END)'
  order by ordinal_position`;
const TRIGGERS = `select trigger_name, event_object_table, event_manipulation from information_schema.triggers
  where trigger_schema = database() order by event_object_table, event_manipulation, action_timing, action_order`;
const PROGRAMS = `select lower(routine_type), routine_name from information_schema.routines
    where routine_schema = database() and routine_name <> '${FLAG_ROUTINE}'
  union all select 'event', event_name from information_schema.events where event_schema = database() order by 1, 2`;

function textOf(shown: MysqlRow): string | undefined {
  // It is null for a routine that this user may not read.
  return Object.entries(shown).find(([key]) => /^Create |^SQL Original/.test(key))?.[1] ?? undefined;
}

async function readObject(executor: MysqlExecutor, kind: string, name: string): Promise<SchemaObject> {
  const [shown = {}] = await executor.query(`show create ${kind} ${backQuoted(name)}`);
  const text = textOf(shown)?.replace(COUNTER, '$1');
  // A stored program keeps the settings that it was made under.
  const settings = ['collation_connection', 'time_zone', 'sql_mode']
    .filter((setting) => shown[setting] !== undefined)
    .map((setting) => `set ${setting} = ${literal(shown[setting] ?? '')}`);
  return {
    definition: text?.replace(DEFINER, '') ?? '',
    create: text === undefined ? undefined : [...settings, text],
    drop: `drop ${kind} ${backQuoted(name)}`,
    afterRows: kind === 'trigger' || kind === 'event' || undefined,
  };
}

export async function readCatalog(executor: MysqlExecutor): Promise<MysqlIntrospection> {
  const catalog: MysqlIntrospection = { schema: { objects: {}, tables: [] }, triggers: [], sequences: [] };
  const { objects, tables } = catalog.schema;
  const add = async (kind: string, name: string): Promise<SchemaObject> =>
    (objects[`${kind} ${name}`] = await readObject(executor, kind, name));

  const columns = new Map<string, ColumnFacts[]>();
  for (const [table = '', name = '', type = '', charset = null] of await executor.lists(COLUMNS)) {
    columns.set(table, [...(columns.get(table) ?? []), { name, type, charset }]);
  }
  for (const [name = '', type] of await executor.lists(TABLES)) {
    if (type === 'VIEW') {
      // A view may be unreadable: for want of a privilege, or of a table.
      await add('view', name).catch(
        () => (objects[`view ${name}`] = { definition: '', drop: `drop view ${backQuoted(name)}` }),
      );
    } else if (type === 'SEQUENCE') {
      await add('sequence', name);
      catalog.sequences.push(name);
    } else {
      await add('table', name);
      tables.push(toTable(name, columns.get(name) ?? []));
    }
  }
  for (const [kind = '', name = ''] of await executor.lists(PROGRAMS)) await add(kind, name);
  for (const [name = '', table = '', event = ''] of await executor.lists(TRIGGERS)) {
    catalog.triggers.push({ ...(await add('trigger', name)), table, event });
  }
  return catalog;
}
