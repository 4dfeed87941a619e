import { backQuoted } from '../../../dialects/common/quote';
import type { Schema, SchemaObject } from '../common/adapter';
import { type GroupedTrigger, triggerOrders } from '../common/trigger-order';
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

const TABLES = `select table_name, table_type, engine from information_schema.tables
  where table_schema = database() and table_type <> 'TEMPORARY' order by binary table_name`;
const COLUMNS = `select table_name, column_name, data_type, character_set_name, column_key
  from information_schema.columns
  where table_schema = database() and extra not rlike '(VIRTUAL|STORED) GENERATED|ROW (START|END)'
  order by ordinal_position`;
const TRIGGERS = `select trigger_name, event_object_table, event_manipulation, action_timing
  from information_schema.triggers
  where event_object_schema = database() order by event_object_table, event_manipulation, action_timing, action_order`;
const PROGRAMS = `select lower(routine_type), routine_name from information_schema.routines
    where routine_schema = database() and routine_name <> '${FLAG_ROUTINE}'
  union all select 'event', event_name from information_schema.events where event_schema = database() order by 1, 2`;

const CHARACTER_SET = `select default_character_set_name, default_collation_name from information_schema.schemata
  where schema_name = database()`;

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

/** An object's definition leaves these out, because a restore may have to change the definer. */
function definerAndSettings({ create, drop }: SchemaObject): SchemaObject | undefined {
  const definer = create?.at(-1)?.match(DEFINER)?.[0];
  if (!create || !drop || !definer) return undefined;
  const definition = [definer, ...create.slice(0, -1)].join();
  return { definition, alter: [drop, ...create], isRemadeByAlter: true, afterRows: true, since: 2 };
}

export async function readCatalog(executor: MysqlExecutor): Promise<MysqlIntrospection> {
  const catalog: MysqlIntrospection = { schema: { objects: {}, tables: [] }, triggers: [], sequences: [] };
  const { objects, tables } = catalog.schema;
  const add = async (kind: string, name: string): Promise<SchemaObject> => {
    const object = await readObject(executor, kind, name);
    objects[`${kind} ${name}`] = object;
    const context = kind === 'table' ? undefined : definerAndSettings(object);
    if (context) objects[`definer and settings of ${kind} ${name}`] = context;
    return object;
  };

  const [[characterSet, collation] = []] = await executor.lists(CHARACTER_SET);
  const alter = `alter database character set ${characterSet} collate ${collation}`;
  objects['character set of the database'] = { definition: alter, alter: [alter], since: 2 };

  const columns = new Map<string, ColumnFacts[]>();
  for (const [table = '', name = '', type = '', charset = null, key] of await executor.lists(COLUMNS)) {
    columns.set(table, [...(columns.get(table) ?? []), { name, type, charset, isKey: key === 'PRI' }]);
  }
  for (const [name = '', type, engine] of await executor.lists(TABLES)) {
    if (type === 'VIEW') {
      // A view may be unreadable: for want of a privilege, or of a table.
      await add('view', name).catch(() => {
        objects[`view ${name}`] = { definition: '', drop: `drop view ${backQuoted(name)}` };
      });
    } else if (type === 'SEQUENCE') {
      await add('sequence', name);
      catalog.sequences.push(name);
    } else {
      await add('table', name);
      tables.push(toTable(name, engine, columns.get(name) ?? []));
    }
  }
  for (const [kind = '', name = ''] of await executor.lists(PROGRAMS)) await add(kind, name);
  const grouped: GroupedTrigger[] = [];
  for (const [name = '', table = '', event = '', timing] of await executor.lists(TRIGGERS)) {
    const trigger = await add('trigger', name);
    catalog.triggers.push({ ...trigger, table, event });
    const group = `${`${timing} ${event}`.toLowerCase()} on ${table}`;
    grouped.push({ group, target: backQuoted(name), create: trigger.create ?? [] });
  }
  Object.assign(objects, triggerOrders(grouped));
  return catalog;
}
