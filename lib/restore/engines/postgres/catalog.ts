// The catalog queries. They are read with an empty search path, so that every name in them has its schema.
import { detailKinds, LARGE_OBJECTS, otherCatalogs, THIS_DATABASE } from './detail-kinds';
import { type Kind, KINDS, notFromExtension } from './kinds';

const STAMPED = {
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
  pg_foreign_table: 'ftrelid',
  pg_ts_config_map: 'mapcfg',
  pg_seclabel: 'objoid',
};

/** Changes with any schema change: each writes a catalog row, and objects made after initdb start at oid 16384. */
export function stampQuery(version: number): string {
  const sources = [
    ...Object.entries(STAMPED).map(([catalog, key]) => `${catalog} where ${key} >= 16384`),
    ...otherCatalogs(version).map((catalog) => `${catalog} where oid >= 16384`),
    'pg_namespace',
    `pg_database where oid = ${THIS_DATABASE}`,
    `pg_db_role_setting where setdatabase = ${THIS_DATABASE}`,
    `pg_shdescription where objoid = ${THIS_DATABASE}`,
    `pg_description where (objoid >= 16384 or objoid = 2200) and classoid <> 'pg_largeobject'::regclass`,
  ];
  const sums = [
    ...new Set(sources.map((source) => `sum(hashtext(xmin::text)) from ${source}`)),
    'sum(hashtext(mapping::text)) from pg_user_mappings mapping',
    `sum(hashtext(found::text)) from (${LARGE_OBJECTS}) found`,
  ];
  return `select concat_ws(',', ${sums.map((sum) => `(select ${sum})`).join(', ')})`;
}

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

function selectOf(kind: Kind, rank: number): string {
  const { label, definition, create, drop, alter, afterRows = false, address, holdsData, since, identity = [] } = kind;
  const parts = [0, 1, 2, 3].map((place) => identity[place]);
  const fields = [label, definition ?? create, create, drop, alter, afterRows, address, holdsData, since, ...parts];
  const texts = fields.map((field) => `(${field ?? null})::text collate "C"`);
  return `select ${texts.join(', ')}, ${rank} as rank, (${kind.order ?? 0})::bigint as place from ${kind.from}`;
}

/** Rows of label, definition, create, drop, alter, afterRows, address, holdsData, since, and an identity's parts. */
export function objectsQuery(version: number): string {
  const selects = [...KINDS, ...detailKinds(version)].map(selectOf);
  return `${WITH} ${selects.join(' union all ')} order by rank, place, 1`;
}

const IS_KEYLESS = `relreplident <> 'f' and not exists (select from pg_index where indrelid = rel.oid
  and case relreplident when 'd' then indisprimary else indisreplident end)`;
const PUBLISHED = `select from pg_publication_tables t join pg_publication p using (pubname)
  where pubdelete and format('%I.%I', schemaname, tablename)
    in (select rel.name union select relid::text from pg_partition_ancestors(rel.oid))`;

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
    'hasInvalidCheck', exists (select from pg_constraint where conrelid = rel.oid and contype in ('c', 'n')
      and not convalidated),
    'refusesDeletes', relkind = 'r' and exists (select from pg_publication) and ${IS_KEYLESS} and exists (${PUBLISHED}),
    'publishesColumnList', exists (select from pg_publication_rel p where prrelid = rel.oid
      and to_jsonb(p) ->> 'prattrs' is not null),
    'replicaIdentity', case relreplident when 'd' then 'default' when 'f' then 'full' else coalesce((select
      format('using index %I', relname) from pg_index join pg_class i on i.oid = indexrelid
      where indrelid = rel.oid and indisreplident), 'nothing') end,
    'populated', relispopulated,
    'cached', exists (select from pg_sequence where seqrelid = rel.oid and seqcache > 1))
  from rel where relkind in ('r', 'S', 'm') and has_schema_privilege(relnamespace, 'usage')
    and has_table_privilege(oid, 'select') order by name`;
