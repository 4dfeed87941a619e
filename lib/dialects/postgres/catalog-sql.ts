import { IS_USERS, RULE_EVENT, WRITE_LINKS } from './common/link-sql';

/** Changes whenever one of these rows does, also within our own transaction. */
function fingerprint(...sources: string[]): string {
  const rows = sources.map((source) => `select xmin, ctid from pg_catalog.${source}`);
  return `select count(*) || ' ' || sum(version::text::bigint + hashtid(place)) from (${rows.join(' union all ')}) objects (version, place)`;
}

const usersIn = (catalog: string): string => `${catalog} where ${IS_USERS}`;
const ROUTINES_FINGERPRINT = fingerprint(...['pg_proc', 'pg_policy'].map(usersIn));
const TABLES_FINGERPRINT = fingerprint(
  ...['pg_class', 'pg_trigger', 'pg_rewrite', 'pg_attrdef', 'pg_constraint', 'pg_namespace'].map(usersIn),
  `${usersIn('pg_type')} and typtype = 'd'`,
  'pg_attribute where attrelid >= 16384 and attnum > 0',
);

// Looking up more transactions than this costs more than the survey.
const MOST_TRANSACTIONS = 2000;

// `is_quiet` says that no transaction has committed since the snapshot $1, and that ours has written nothing: so no schema
// has changed. Scopes only ever roll back. The subquery around $1 lets the server settle on one plan for all values.
const QUIET = `case when txid_current_if_assigned() is null then txid_current_snapshot() end as snapshot,
  (select case when txid_current_if_assigned() is null and next - txid_snapshot_xmax(earlier) between 0 and ${MOST_TRANSACTIONS}
    then not exists (select from (select txid_snapshot_xip(earlier) union all select generate_series(txid_snapshot_xmax(earlier), next - 1)) since (id)
      where coalesce(txid_status(id), 'committed') = 'committed') end
    from (select (select $1::txid_snapshot), txid_snapshot_xmax(txid_current_snapshot()) offset 0) snapshots (earlier, next)) as is_quiet`;

export const QUIET_CHECK = `select ${QUIET}`;

// The languages `internal` and `c`, whose functions come with extensions.
const INTERNAL_AND_C = '12, 13';

// `deferral` is null if nothing is deferrable, and false if all of that is keys that are initially deferred.
export const SURVEY = `select ${QUIET}, (${ROUTINES_FINGERPRINT}) as routines, (${TABLES_FINGERPRINT}) as tables,
  concat_ws(' ', pg_postmaster_start_time(), current_database(), pg_my_temp_schema()) as place,
  (select bool_or(not condeferred or contype = 't') from pg_catalog.pg_constraint where condeferrable) as deferral,
  exists (select from pg_catalog.pg_proc where ${IS_USERS} and provolatile = 'v'
    and prorettype <> 'pg_catalog.trigger'::regtype and prolang not in (${INTERNAL_AND_C})) as writers`;

// A body in standard SQL is stored parsed.
const ROUTINES = `select 'call ' || proname as cause, case when prosrc = '' then substring(pg_get_functiondef(oid) from '\\n(.*)') else prosrc end as source
    from pg_catalog.pg_proc where ${IS_USERS}
  union all select 'use ' || c.relname, concat_ws(';', pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid))
    from pg_catalog.pg_policy join pg_catalog.pg_class c on c.oid = polrelid`;

export const NOTABLE_SOURCES = `select source from (${ROUTINES}) routines
  where source ~* 'set_config|current_setting|setval|notify|advisory_lock|\\m(set\\s+(local|constraints)|commit|open|create|alter|drop)\\M'`;

/** Every indirect way to a routine, each written as the SQL that it amounts to. */
export const LINKS = `${ROUTINES}
  union all ${WRITE_LINKS}
  union all select ${RULE_EVENT} || ' ' || c.relname, substring(pg_get_ruledef(r.oid) from ' DO (.*)')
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
