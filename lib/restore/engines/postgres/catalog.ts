// The catalog queries. They are read with an empty search path, so that every name in them has its schema.
import { KINDS, notFromExtension } from './kinds';

const STAMPED = {
  pg_namespace: 'oid',
  pg_extension: 'oid',
  pg_class: 'oid',
  pg_attrdef: 'oid',
  pg_attribute: 'attrelid',
  pg_constraint: 'oid',
  pg_index: 'indexrelid',
  pg_inherits: 'inhrelid',
  pg_sequence: 'seqrelid',
  pg_trigger: 'oid',
  pg_rewrite: 'oid',
  pg_policy: 'oid',
  pg_proc: 'oid',
  pg_type: 'oid',
  pg_enum: 'oid',
  pg_collation: 'oid',
  pg_statistic_ext: 'oid',
};

/** Changes with any schema change: each writes a catalog row, and objects made after initdb start at oid 16384. */
export const STAMP = `select concat_ws(',', ${Object.entries(STAMPED)
  .map(([catalog, key]) => `(select sum(hashtext(xmin::text)) from ${catalog} where ${key} >= 16384)`)
  .join(', ')}, (select sum(hashtext(xmin::text)) from pg_description
    where objoid >= 16384 and classoid <> 'pg_largeobject'::regclass))`;

const WITH = `with space as (
    select oid, nspname from pg_namespace
    where nspname !~ '^pg_' and nspname <> 'information_schema' and ${notFromExtension('pg_namespace', 'oid')}
  ), rel as (
    select c.*, c.oid::regclass::text as name, case relkind when 'v' then 'view' when 'm' then 'materialized view'
      when 'S' then 'sequence' when 'f' then 'foreign table' when 'c' then 'type' else 'table' end as kind
    from pg_class c where relnamespace in (select oid from space) and relkind in ('r', 'p', 'v', 'm', 'S', 'f', 'c')
      and ${notFromExtension('pg_class', 'c.oid')} and ${notFromExtension('pg_type', 'reltype')}
  ), col as (
    select a.*, rel.name as owner, relkind, rel.name || '.' || quote_ident(attname) as name,
      format('alter table %s alter column %I ', rel.name, attname) as alter_it,
      pg_get_expr(adbin, adrelid) as expression, format_type(atttypid, atttypmod) as bare_type,
      format_type(atttypid, atttypmod) || coalesce(' collate ' || nullif(attcollation, 0)::regcollation, '') as type
    from rel join pg_attribute a on attrelid = rel.oid and attnum > 0 and not attisdropped
    left join pg_attrdef on adrelid = attrelid and adnum = attnum where relkind in ('r', 'p', 'f', 'c')
  )`;

/** Rows of label, definition, create, drop, alter, afterRows, and the three parts of an identity. */
export function objectsQuery(): string {
  const selects = KINDS.map((kind, rank) => {
    const { label, definition, create, drop, alter, afterRows = false, identity = [] } = kind;
    const fields = [label, definition ?? create, create, drop, alter, afterRows, ...[0, 1, 2].map((n) => identity[n])];
    const texts = fields.map((field) => `(${field ?? null})::text collate "C"`);
    return `select ${texts.join(', ')}, ${rank}, (${kind.order ?? 0})::bigint from ${kind.from}`;
  });
  return `${WITH} ${selects.join(' union all ')} order by 10, 11, 1`;
}

/** Rows of name, oid, kind, facts (as JSON) for the relations that hold state and that this user may read. */
export const RELATIONS = `${WITH} select name, oid, relkind, json_build_object(
    'columns', (select coalesce(json_agg(json_build_object('name', quote_ident(attname),
        'isText', atttypid in ('text'::regtype, 'bytea'::regtype, 'varchar'::regtype)) order by attnum), '[]')
      from pg_attribute where attrelid = rel.oid and attnum > 0 and not attisdropped and attgenerated = ''),
    'owned', pg_has_role(relowner, 'usage'),
    'writable', case relkind when 'S' then has_sequence_privilege(oid, 'usage, update')
      else has_table_privilege(oid, 'insert, update, delete, truncate') end,
    'restorable', case relkind when 'S' then has_sequence_privilege(oid, 'update')
      else has_table_privilege(oid, 'insert') and has_table_privilege(oid, 'delete') end,
    'fires', exists (select from pg_trigger where tgrelid = rel.oid) or relhasrules,
    'filtered', row_security_active(oid),
    'populated', relispopulated,
    'cached', exists (select from pg_sequence where seqrelid = rel.oid and seqcache > 1))
  from rel where relkind in ('r', 'S', 'm') and has_schema_privilege(relnamespace, 'usage')
    and has_table_privilege(oid, 'select') order by name`;
