import type { TableChange } from '../common/adapter';
import { removesRows } from '../common/sql';
import { faithfully } from './define';
import { literal, type PgExecutor } from './executor';
import { NO_SEARCH_PATH, type Relation } from './schema';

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
      case ${state} when 'A' then 'always' when 'R' then 'replica' end, ${name}), null, oid
   from ${catalog} where ${where}`;

const constraintSwitches = (where: string): string =>
  `select format('alter %s %s drop constraint %I', kind, name, conname),
    format('alter %s %s add constraint %I %s', kind, name, conname, pg_get_constraintdef(oid)),
    format('comment on constraint %I on %s %s is %L', conname, nullif(kind, 'table'), name,
      obj_description(oid, 'pg_constraint')), oid
   from pg_constraint, lateral (select case conrelid when 0 then 'domain' else 'table' end as kind,
     case conrelid when 0 then contypid::regtype::text else conrelid::regclass::text end as name) owner
   where ${where}`;

/** Each row has a statement that lifts something, one that puts it back, and perhaps one for its comment. */
function toSuspension(rows: readonly string[][]): Suspension {
  return {
    before: rows.map(([before = '']) => before),
    after: rows.flatMap(([, after = '', comment]) => [faithfully(after), ...(comment ? [comment] : [])]),
  };
}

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
    const keys = `contype = 'f' and conparentid = 0 and (conrelid in ${oidsOf(changes)} or confrelid in ${oidsOf(rewritten)})`;
    selects.push(constraintSwitches(keys));
  }
  return toSuspension(await executor.query(`${NO_SEARCH_PATH}; ${selects.join(' union all ')} order by 4`));
}

/** Drops the checks of this name, or the NOT VALID not-null constraints of this column, which old rows may break. */
export async function suspendChecks(executor: PgExecutor, { constraint, column }: Objection): Promise<Suspension> {
  const which = constraint
    ? `contype = 'c' and conname = ${literal(constraint)}`
    : `contype = 'n' and not convalidated and exists (select from pg_attribute
        where attrelid = conrelid and attnum = conkey[1] and attname = ${literal(column ?? '')})`;
  return toSuspension(
    await executor.query(`${NO_SEARCH_PATH}; ${constraintSwitches(`${which} and coninhcount = 0`)} order by 4`),
  );
}

/** The fields of the server's error that say what refused a row. */
export interface Objection {
  constraint?: string;
  column?: string;
}

/** A table that publishes deletes must be able to name the rows, which it can by all their values. */
export function suspendReplicaIdentity(relations: readonly Relation[]): Suspension {
  const owned = relations.filter(({ owned, publishesColumnList }) => owned && !publishesColumnList);
  return {
    before: owned.map(({ name }) => `alter table ${name} replica identity full`),
    after: owned.map(({ name, replicaIdentity }) => `alter table ${name} replica identity ${replicaIdentity}`),
  };
}
