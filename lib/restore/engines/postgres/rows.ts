import type { Table, TableChange } from '../common/adapter';
import { insertStatements, removesRows } from '../common/sql';
import { literal, type PgExecutor } from './executor';
import { NO_SEARCH_PATH, type Relation } from './schema';

/** Turns the text of a record, such as `(1,,"a ""b""")`, into literals. Each column's own type reads its literal. */
function literalsOf(row: string): string[] {
  const literals: string[] = [];
  let start = 1;
  let quoted = false;
  for (let at = start; at < row.length; at++) {
    if (row[at] === '"') quoted = !quoted;
    if (quoted || (row[at] !== ',' && at < row.length - 1)) continue;
    const field = row.slice(start, at);
    if (field === '') literals.push('null');
    else literals.push(literal(field[0] === '"' ? field.slice(1, -1).replace(/(["\\])\1/g, '$1') : field));
    start = at + 1;
  }
  return literals;
}

export function inserts(table: Table, rows: readonly string[]): string[] {
  if (table.columns.length === 0) return rows.map(() => `insert into ${table.target} default values`);
  return insertStatements(table, rows.map(literalsOf), 'overriding system value ');
}

/** Statements that lift something, and those that put it back in the same transaction. */
export interface Suspension {
  before: string[];
  after: string[];
}

export function suspendRowSecurity(relations: readonly Relation[]): Suspension {
  const names = relations.filter(({ filtered }) => filtered).map(({ name }) => name);
  return {
    before: names.map((name) => `alter table ${name} no force row level security`),
    after: names.map((name) => `alter table ${name} force row level security`),
  };
}

const oidsOf = (changes: readonly TableChange[]): string =>
  `(select oid from unnest('{${changes.map(({ table }) => table.id).join()}}'::oid[]) id,
    lateral (select id as oid union select relid from pg_partition_ancestors(id)) family)`;

const switches = (catalog: string, what: string, [table, name, state]: string[], where: string): string =>
  `select format('alter table only %s disable ${what} %I', ${table}::regclass, ${name}),
    format('alter table only %s enable %s ${what} %I', ${table}::regclass,
      case ${state} when 'A' then 'always' when 'R' then 'replica' end, ${name}), oid
   from ${catalog} where ${where}`;

/**
 * Keeps triggers, rules and foreign keys from acting. A replica session runs only those enabled for it. Without one,
 * an owner may disable triggers but not a foreign key's, so the keys that could act or object are dropped and re-added.
 * The key of an unchanged table can do neither, unless rows that it refers to go and come back.
 */
export async function suspendTriggers(
  executor: PgExecutor,
  changes: readonly TableChange[],
  asReplica: boolean,
): Promise<Suspension> {
  const changed = `any('{${changes.map(({ table }) => table.id).join()}}')`;
  const firing = asReplica ? `in ('A', 'R')` : `in ('A', 'O')`;
  const selects = [
    switches(
      'pg_trigger',
      'trigger',
      ['tgrelid', 'tgname', 'tgenabled'],
      `tgrelid = ${changed} and not tgisinternal and tgenabled ${firing}`,
    ),
    switches(
      'pg_rewrite',
      'rule',
      ['ev_class', 'rulename', 'ev_enabled'],
      `ev_class = ${changed} and ev_enabled ${firing}`,
    ),
  ];
  if (!asReplica) {
    const rewritten = changes.filter((change) => removesRows(change) && change.insert.length > 0);
    selects.push(`select format('alter table %s drop constraint %I', conrelid::regclass, conname),
        format('alter table %1$s add constraint %2$I %3$s; comment on constraint %2$I on %1$s is %4$L',
          conrelid::regclass, conname, pg_get_constraintdef(oid), obj_description(oid, 'pg_constraint')), oid
      from pg_constraint where contype = 'f' and conparentid = 0
        and (conrelid in ${oidsOf(changes)} or confrelid in ${oidsOf(rewritten)})`);
  }
  const rows = await executor.query(`${NO_SEARCH_PATH}; ${selects.join(' union all ')} order by 3`);
  return { before: rows.map(([before = '']) => before), after: rows.map(([, after = '']) => after) };
}
