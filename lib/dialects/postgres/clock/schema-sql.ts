// These run with an empty search path, so that the SQL which they print is qualified.
// Printing a view, a check or a policy would wait for a lock on its table, so their parsed forms are searched instead.
import { IS_USERS, RULE_EVENT, WRITE_LINKS } from '../common/link-sql';

const CLOCK_WORDS = `'now|current_date|current_time|localtime|transaction_timestamp|txid_current|pg_current_xact_id'`;

// The kinds 1 to 8 are the keywords for times. Kind 0 is `current_date`, which a test hardly lasts long enough to change.
const READS_CLOCK = `(select 'SQLVALUEFUNCTION :op [1-8] |:funcid (' || string_agg(oid::text, '|') || ') ' from pg_proc
  where not ${IS_USERS} and proname in ('now', 'transaction_timestamp', 'txid_current', 'txid_current_if_assigned',
    'pg_current_xact_id', 'pg_current_xact_id_if_assigned'))`;

// A column without a default takes its domain's. With no table given, printing one locks none.
const DEFAULTS = `select attrelid, attname, case when attgenerated = '' then pg_get_expr(coalesce(adbin, typdefaultbin), 0) end as printed
  from pg_attribute join pg_type t on t.oid = atttypid left join pg_attrdef on adrelid = attrelid and adnum = attnum
  where attrelid >= 16384 and attnum > 0 and not attisdropped and coalesce(adbin, typdefaultbin) is not null`;

const COLUMNS = 'from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped';

const TABLES = `with defaults as (select attrelid, json_object_agg(attname, printed) as defaults from (${DEFAULTS}) d
    where printed ~* ${CLOCK_WORDS} group by attrelid)
  select c.oid::text as id, case when n.oid = pg_my_temp_schema() then 'pg_temp' else nspname end as schema, relname as name, defaults,
    array(select attname ${COLUMNS} order by attnum) as columns,
    exists (select ${COLUMNS} and attacl::text ~ '=[aw]|=r\\*?w') as "hasColumnGrants"
  from pg_class c join pg_namespace n on n.oid = relnamespace left join defaults on attrelid = c.oid
  where relname in (select relname from pg_class k join defaults on attrelid = k.oid)
    and relkind in ('r', 'p', 'v', 'f') and not pg_is_other_temp_schema(n.oid)`;

const ROUTINES = `select p.oid::text as id, proname as name, lanname as language, prosrc as body,
    case when lanname in ('sql', 'plpgsql') then pg_get_functiondef(p.oid) end as definition,
    exists (select from pg_trigger where tgfoid = p.oid and tgdeferrable) as "isDeferrable"
  from pg_proc p join pg_language l on l.oid = prolang
  where p.${IS_USERS} and (lanname not in ('c', 'internal') or proname = 'moddatetime') and not pg_is_other_temp_schema(pronamespace)`;

/** Parsed SQL that belongs to a table, and the event that evaluates it. */
const STORED = `select r.tableoid as catalog, r.oid as id, ev_class as relation, ev_action::text || ev_qual::text as tree,
      case when relkind = 'm' then 'refresh' else ${RULE_EVENT} end as event,
      case when ev_type = '1' then 'view' else 'rule' end as kind, case when ev_type = '1' then relname else rulename end as name,
      null::name as checked
    from pg_rewrite r join pg_class c on c.oid = ev_class where r.${IS_USERS}
  union all select p.tableoid, p.oid, polrelid, concat(polqual, polwithcheck), 'use', 'policy', polname, null
    from pg_policy p join pg_class c on c.oid = polrelid where relrowsecurity
  union all select k.tableoid, k.oid, attrelid, conbin::text, event, 'check', conname, attname
    from pg_constraint k cross join (values ('insert'), ('update')) events (event) cross join lateral (
      select attrelid, attname from pg_attribute where attrelid = conrelid and attnum = any (conkey)
      union all select attrelid, attname from pg_attribute where contypid <> 0 and atttypid = contypid) columns
    where k.${IS_USERS} and contype = 'c'
  union all select t.tableoid, t.oid, tgrelid, tgqual::text, event, 'condition of the trigger', tgname, null
    from pg_trigger t join (values (4, 'insert'), (8, 'delete'), (16, 'update')) events (bit, event) on tgtype & bit <> 0
    where tgqual is not null
  union all select tableoid, oid, adrelid, null, 'insert', 'default', null, null from pg_attrdef`;

const USES = `stored s join pg_depend d on d.classid = s.catalog and d.objid = s.id`;

const LINKS = `${WRITE_LINKS}
  union select cause, format('%I()', proname) from ${USES} join pg_proc p on d.refclassid = p.tableoid and d.refobjid = p.oid
  union select cause, format('%I', c.relname) from ${USES} join pg_class c on d.refclassid = c.tableoid and d.refobjid = c.oid
    where kind in ('view', 'rule', 'policy') and c.oid <> relation`;

const FROZEN = `select cause, kind, name, checked, relation::text from stored where tree ~ ${READS_CLOCK}`;

// An insert into a view goes on to its table, unless a trigger or a rule takes its place. Type 3 is a rule's own insert.
const HIDDEN_INSERTS = `select distinct case when kind = 'view' then 'insert ' || s.name else cause end as cause, kind, s.name, c.relname as table
  from ${USES} join pg_class c on d.refclassid = c.tableoid and d.refobjid = c.oid
  where c.oid <> relation and case kind when 'rule' then tree ~ ':commandType 3 ' when 'view' then event = 'use'
    and not exists (select from pg_trigger where tgrelid = relation and tgtype & 68 = 68)
    and not exists (select from pg_rewrite where ev_class = relation and ev_type = '3' and is_instead) end`;

function listOf(query: string): string {
  return `(select coalesce(json_agg(entry), '[]') from (${query}) entry)`;
}

// Most schemas have nothing but defaults, and are spared the second query, which is the dearer one.
const HAS_CODE = `exists (select from pg_proc where ${IS_USERS} and prolang not in (select oid from pg_language where lanname in ('c', 'internal')))
  or exists (select from pg_rewrite where ${IS_USERS}) or exists (select from pg_policy)
  or exists (select from pg_trigger where not tgisinternal)
  or exists (select from pg_constraint where ${IS_USERS} and conbin::text ~ ${READS_CLOCK})`;

/** One row, whose `json` has the `tables` of a `SchemaRows`, and says whether `CLOCK_CODE` would find anything. */
export const CLOCK_TABLES = `select json_build_object('tables', ${listOf(TABLES)}, 'hasCode', ${HAS_CODE}) as json`;

/** One row, whose `json` has the rest of a `SchemaRows`. */
export const CLOCK_CODE = `with stored as (select s.*, event || ' ' || relname as cause from (${STORED}) s join pg_class c on c.oid = relation)
  select json_build_object('routines', ${listOf(ROUTINES)}, 'links', ${listOf(LINKS)},
    'frozen', ${listOf(FROZEN)}, 'hiddenInserts', ${listOf(HIDDEN_INSERTS)}) as json`;
