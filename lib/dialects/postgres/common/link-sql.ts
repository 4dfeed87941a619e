// Objects below this are built in.
export const IS_USERS = 'oid >= 16384';

const EVENTS = `(values (4, 'insert'), (8, 'delete'), (16, 'update'), (32, 'truncate')) events (bit, event)`;

/** What a rule `r` fires on. A view's own rule fires on any use. */
export const RULE_EVENT = `(array['use', 'update', 'insert', 'delete'])[r.ev_type::text::int]`;

/** How a write goes on to triggers and to other tables, as links. Reading these locks no table. */
export const WRITE_LINKS = `select event || ' ' || c.relname as cause, format('%I()', p.proname) as source from pg_catalog.pg_trigger t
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
    join pg_catalog.pg_class v on v.oid = r.ev_class join pg_catalog.pg_class c on c.oid = d.refobjid where r.${IS_USERS} and r.ev_type = '1'`;
