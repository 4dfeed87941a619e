// Objects below this are built in.
const IS_USERS = 'oid >= 16384';

/** Changes whenever a row of these catalogs does, also within our own transaction. */
function fingerprint(...catalogs: string[]): string {
  const rows = catalogs.map((catalog) => `select xmin, cmin from pg_catalog.${catalog} where ${IS_USERS}`);
  return `select count(*) || ' ' || sum(version::text::bigint + command::text::bigint) as fingerprint
    from (${rows.join(' union all ')}) objects (version, command)`;
}

// The languages `internal` and `c`, whose functions come with extensions.
const INTERNAL_AND_C = '12, 13';

// `deferral` is null if nothing is deferrable, and false if all of that is keys that are initially deferred.
export const SURVEY = `select (${fingerprint('pg_proc', 'pg_policy')}) as routines,
  (select bool_or(not condeferred or contype = 't') from pg_catalog.pg_constraint where condeferrable) as deferral,
  exists (select from pg_catalog.pg_proc where ${IS_USERS} and provolatile = 'v'
    and prorettype <> 'pg_catalog.trigger'::regtype and prolang not in (${INTERNAL_AND_C})) as writers`;

export const LINKS_FINGERPRINT = fingerprint('pg_class', 'pg_trigger', 'pg_rewrite', 'pg_attrdef');

// A body in standard SQL is stored parsed.
const ROUTINES = `select 'call ' || proname as cause, case when prosrc = '' then substring(pg_get_functiondef(oid) from '\\n(.*)') else prosrc end as source
    from pg_catalog.pg_proc where ${IS_USERS}
  union all select 'use ' || c.relname, concat_ws(';', pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid))
    from pg_catalog.pg_policy join pg_catalog.pg_class c on c.oid = polrelid`;

export const NOTABLE_SOURCES = `select source from (${ROUTINES}) routines
  where source ~* 'set_config|current_setting|setval|notify|advisory_lock|\\m(set\\s+(local|constraints)|commit|open|create|alter|drop)\\M'`;

const EVENTS = `(values (4, 'insert'), (8, 'delete'), (16, 'update'), (32, 'truncate')) events (bit, event)`;

/** Every indirect way to a routine, each written as the SQL that it amounts to. */
export const LINKS = `${ROUTINES}
  union all select event || ' ' || c.relname, format('%I()', p.proname) from pg_catalog.pg_trigger t
    join ${EVENTS} on t.tgtype & bit <> 0
    join pg_catalog.pg_class c on c.oid = t.tgrelid join pg_catalog.pg_proc p on p.oid = t.tgfoid
    where not t.tgisinternal and t.tgenabled <> 'D'
  union all select event || ' ' || p.relname, format('%s %I', case when event = 'delete' and action = 'c' then 'delete' else 'update' end, c.relname)
    from pg_catalog.pg_constraint k cross join lateral (values ('delete', k.confdeltype), ('update', k.confupdtype)) actions (event, action)
    join pg_catalog.pg_class c on c.oid = k.conrelid join pg_catalog.pg_class p on p.oid = k.confrelid where action in ('c', 'n', 'd')
  union all select event || ' ' || p.relname, format('%s %I', event, c.relname) from pg_catalog.pg_inherits cross join ${EVENTS}
    join pg_catalog.pg_class c on c.oid = inhrelid join pg_catalog.pg_class p on p.oid = inhparent where c.relkind in ('r', 'p')
  union all select distinct event || ' ' || v.relname, format('%s %I', event, c.relname) from pg_catalog.pg_rewrite r cross join ${EVENTS}
    join pg_catalog.pg_depend d on d.classid = 'pg_rewrite'::regclass and d.objid = r.oid and d.refclassid = 'pg_class'::regclass
    join pg_catalog.pg_class v on v.oid = r.ev_class join pg_catalog.pg_class c on c.oid = d.refobjid where r.${IS_USERS} and r.ev_type = '1'
  union all select (array['use', 'update', 'insert', 'delete'])[r.ev_type::text::int] || ' ' || c.relname, substring(pg_get_ruledef(r.oid) from ' DO (.*)')
    from pg_catalog.pg_rewrite r join pg_catalog.pg_class c on c.oid = r.ev_class where r.${IS_USERS} and c.relkind <> 'm'
  union all select 'insert ' || c.relname, pg_get_expr(adbin, adrelid) from pg_catalog.pg_attrdef join pg_catalog.pg_class c on c.oid = adrelid`;

// SET CONSTRAINTS goes by schema and name, so namesakes are one entry. It needs the right to use the schema.
export const DEFERRABLE = `select json_build_object('name', format('%I.%I', n.nspname, c.conname),
    'isDeferred', bool_or(c.condeferred), 'isTrigger', bool_or(c.contype = 't'), 'hasRigidNamesake', not bool_and(c.condeferrable),
    'tables', array_agg(lower(t.relname))) as entry
  from pg_catalog.pg_constraint c join pg_catalog.pg_namespace n on n.oid = c.connamespace
  left join pg_catalog.pg_class t on t.oid = any (array[c.conrelid, c.confrelid])
  where c.conname in (select conname from pg_catalog.pg_constraint where condeferrable)
    and has_schema_privilege(n.oid, 'usage') and not pg_is_other_temp_schema(n.oid)
  group by n.nspname, c.conname having bool_or(c.condeferrable)`;

export const DEPENDENCIES = `select 'view' as kind, relname::text as name, pg_get_viewdef(oid) as body
    from pg_catalog.pg_class where relkind = 'v' and ${IS_USERS}
  union all select 'routine', proname::text, case when prosrc = '' then pg_get_functiondef(oid) else prosrc end
    from pg_catalog.pg_proc where ${IS_USERS}
  union all select 'trigger', c.relname::text, p.prosrc from pg_catalog.pg_trigger t
    join pg_catalog.pg_class c on c.oid = t.tgrelid join pg_catalog.pg_proc p on p.oid = t.tgfoid where not t.tgisinternal
  union all select case when k.confdeltype in ('a', 'r') and k.confupdtype in ('a', 'r') then 'reference' else 'cascade' end,
      p.relname::text, c.relname::text from pg_catalog.pg_constraint k
    join pg_catalog.pg_class c on c.oid = k.conrelid join pg_catalog.pg_class p on p.oid = k.confrelid`;
