/** A row of pg_type, for a type that a column has or that such a type is built on. */
export interface DescribedType {
  oid: string;
  name: string;
  category: string;
  /** For a domain, its base type and the length or precision that it gives it. */
  base: string | null;
  modifier: number;
  notNull: boolean;
  default: string | null;
  checks: { name: string; sql: string }[] | null;
  element: string | null;
  labels: string[] | null;
}

export interface DescribedColumn {
  name: string;
  type: string;
  modifier: number;
  typeName: string;
  notNull: boolean;
  identity: boolean;
  generated: boolean;
  expression: string | null;
}

export interface DescribedTable {
  id: string;
  columns: DescribedColumn[] | null;
  types: DescribedType[] | null;
  keys:
    | { name: string; columns: string[] | null; expressions: string | null; where: string | null; nulls: boolean }[]
    | null;
  foreignKeys: { name: string; columns: string[]; schema: string | null; table: string; targets: string[] }[] | null;
  checks: { name: string; sql: string }[] | null;
  partitions: string | null;
  hasTriggers: boolean;
  beforeInsert: string[] | null;
  /** For each rule on inserts, whether it replaces them without returning their rows. */
  rules: boolean[] | null;
  /** What one of the tables that inherit from this one accepts. */
  children: string | null;
}

const namesOf = (table: string, numbers: string): string => `(
  select json_agg(a.attname order by k.position) from unnest(${numbers}) with ordinality k(number, position)
  join pg_attribute a on a.attrelid = ${table} and a.attnum = k.number)`;

// The catalog has `conenforced` from PostgreSQL 18 on.
const ENFORCED_CHECK = `contype = 'c' and to_jsonb(pg_constraint) ->> 'conenforced' is distinct from 'false'`;
// The bits of `tgtype` for FOR EACH ROW, BEFORE and INSERT.
const BEFORE_INSERT = 7;

const checksWhere = (owner: string): string => `(
  select json_agg(json_build_object('name', conname, 'sql', pg_get_expr(conbin, conrelid)) order by conname)
  from pg_constraint where ${ENFORCED_CHECK} and ${owner})`;

/** One table as a DescribedTable. It comes as text, so that the application's type parsers cannot change it. */
export const describeTable = (): string => `
with recursive target as (select * from pg_class where oid = to_regclass(?) and relkind in ('r', 'p', 'f')),
attributes as (select a.* from pg_attribute a join target on attrelid = target.oid where attnum > 0 and not attisdropped),
used(oid) as (
  select atttypid from attributes
  union select case typtype when 'd' then typbasetype else typelem end from pg_type join used using (oid))
select json_build_object(
  'id', c.oid::text,
  'columns', (
    select json_agg(json_build_object(
      'name', attname, 'type', atttypid::text, 'modifier', atttypmod, 'typeName', format_type(atttypid, atttypmod),
      'notNull', attnotnull, 'identity', attidentity <> '', 'generated', attgenerated <> '',
      'expression', pg_get_expr(adbin, adrelid)) order by attnum)
    from attributes left join pg_attrdef on adrelid = attrelid and adnum = attnum),
  'types', (
    select json_agg(json_build_object(
      'oid', t.oid::text, 'name', typname, 'category', typcategory, 'base', nullif(typbasetype, 0)::text,
      'modifier', typtypmod, 'notNull', typnotnull, 'default', pg_get_expr(typdefaultbin, 0),
      'checks', ${checksWhere('contypid = t.oid')}, 'element', nullif(typelem, 0)::text,
      'labels', (select json_agg(enumlabel order by enumsortorder) from pg_enum where enumtypid = t.oid)))
    from pg_type t where t.oid = any (array(select oid from used))),
  'keys', (
    select json_agg(json_build_object(
      'name', x.relname, 'columns', ${namesOf('c.oid', '(indkey::int2[])[0:indnkeyatts - 1]')},
      'expressions', pg_get_expr(indexprs, indrelid), 'where', pg_get_expr(indpred, indrelid),
      'nulls', pg_get_indexdef(indexrelid) like '% NULLS NOT DISTINCT%') order by indisprimary desc, x.relname)
    from pg_index join pg_class x on x.oid = indexrelid where indrelid = c.oid and indisunique),
  'foreignKeys', (
    select json_agg(json_build_object(
      'name', conname, 'columns', ${namesOf('conrelid', 'conkey')}, 'targets', ${namesOf('confrelid', 'confkey')},
      'schema', case when not pg_table_is_visible(p.oid) then nspname end, 'table', p.relname) order by conkey, conname)
    from pg_constraint f join pg_class p on p.oid = confrelid join pg_namespace n on n.oid = p.relnamespace
    where conrelid = c.oid and contype = 'f'
      and not exists (select from pg_constraint whole where whole.oid = f.conparentid and whole.conrelid = c.oid)),
  'checks', ${checksWhere('conrelid = c.oid')},
  'partitions', (
    select string_agg(coalesce(pg_get_partition_constraintdef(relid), 'true'), ' OR ' order by relid::text)
    from pg_partition_tree(c.oid) where isleaf),
  'children', (
    select string_agg(coalesce((
      select string_agg(pg_get_expr(conbin, conrelid), ' AND ' order by conname)
      from pg_constraint where ${ENFORCED_CHECK} and conrelid = inhrelid), 'true'), ' OR ' order by inhrelid)
    from pg_inherits where inhparent = c.oid and c.relkind = 'r'),
  'rules', (
    select json_agg(is_instead and pg_get_ruledef(r.oid) not like '% RETURNING %')
    from pg_rewrite r where ev_class = c.oid and ev_type = '3' and ev_enabled in ('O', 'A')),
  'beforeInsert', (
    select json_agg(prosrc || '; ' || pg_get_triggerdef(t.oid) order by tgname)
    from pg_trigger t join pg_proc p on p.oid = tgfoid
    where tgrelid = c.oid and tgtype & ${BEFORE_INSERT} = ${BEFORE_INSERT} and tgenabled in ('O', 'A')),
  'hasTriggers', exists (select from pg_trigger where tgrelid = c.oid and not tgisinternal)
)::text as description from target c`;

export const LIST_TABLES = `
select relname::text as name, case when not pg_table_is_visible(c.oid) then nspname::text end as schema
from pg_class c join pg_namespace n on n.oid = relnamespace
where relkind in ('r', 'p', 'f') and nspname not in ('pg_catalog', 'information_schema')
  and not pg_is_other_temp_schema(n.oid) order by 2 nulls first, 1`;
