import type { Standing } from '../dialect';
import type { Row } from '../driver';
import type { Difference } from '../plan';
import type { Work } from '../work';

type Query = (sql: string, bindings?: readonly unknown[]) => Work<Row[]>;

// Identity columns and serials own their sequence; any other column may name one in its default.
const RESETS = `with uses as (
    select d.objid as seq, d.refobjid as rel, d.refobjsubid as att from pg_catalog.pg_depend d
      where d.classid = 'pg_class'::regclass and d.refclassid = 'pg_class'::regclass and d.deptype in ('a', 'i') and d.refobjsubid > 0
    union select d.refobjid, f.adrelid, f.adnum from pg_catalog.pg_attrdef f
      join pg_catalog.pg_depend d on d.classid = 'pg_attrdef'::regclass and d.objid = f.oid and d.refclassid = 'pg_class'::regclass)
  select format('setval(%s, coalesce(used, %s), used is not null) from (select case when edge %s %s then edge end as used from (select %s(%s)::bigint as edge) e) u',
      s.seqrelid, s.seqstart, case when s.seqincrement > 0 then '>=' else '<=' end, s.seqstart,
      case when s.seqincrement > 0 then 'greatest' else 'least' end,
      string_agg(format('(select %s(%I) from %s)', case when s.seqincrement > 0 then 'max' else 'min' end, a.attname, u.rel::regclass), ', ')) as reset,
      s.seqrelid::regclass as name,
      s.seqrelid = any (array(select relation from pg_catalog.pg_locks where pid <> pg_backend_pid()
        and database = (select oid from pg_catalog.pg_database where datname = current_database()))) as busy,
      has_sequence_privilege(s.seqrelid, 'update')
      and bool_and(has_table_privilege(u.rel, 'select') and has_schema_privilege(c.relnamespace, 'usage') and not row_security_active(u.rel)) as visible
    from uses u join pg_catalog.pg_sequence s on s.seqrelid = u.seq
    join pg_catalog.pg_class c on c.oid = u.rel
    join pg_catalog.pg_attribute a on a.attrelid = u.rel and a.attnum = u.att
    where not pg_is_other_temp_schema(c.relnamespace)
    group by s.seqrelid, s.seqstart, s.seqincrement
    having bool_and(a.atttypid in ('int2'::regtype, 'int4'::regtype, 'int8'::regtype, 'numeric'::regtype))`;

const POSITIONS = `select seqrelid as id, pg_sequence_last_value(seqrelid) as value from pg_catalog.pg_sequence s
  join pg_catalog.pg_class c on c.oid = seqrelid
  where c.relpersistence <> 't' and seqincrement > 0 and has_sequence_privilege(seqrelid, 'update') and has_sequence_privilege(seqrelid, 'select, usage')`;

const RAISE = `select setval(id, value) from unnest($1::oid[], $2::bigint[]) saved (id, value)
  where case when exists (select from pg_catalog.pg_sequence where seqrelid = id) then coalesce(pg_sequence_last_value(id) < value, value is not null) end`;

/**
 * Sets each sequence that feeds a numeric column to just past that column's rows. One whose rows we cannot all see is
 * left: another open transaction has drawn from it, or privileges or row security hide them.
 */
export function* resetSequences(query: Query): Work<Difference | undefined> {
  const sequences = yield* query(RESETS);
  const safe = sequences.filter(({ busy, visible }) => busy === 'f' && visible === 't');
  if (safe.length > 0) yield* query(safe.map(({ reset }) => `select ${String(reset)}`).join(' union all '));
  if (safe.length === sequences.length) return undefined;
  const left = sequences.filter((sequence) => !safe.includes(sequence)).map(({ name }) => String(name));
  return {
    code: 'KNEX_SANDBOX_RESET_SEQUENCES',
    what: `It is unsafe to reset ${left.join(', ')}: another open transaction is using it, or this user cannot see all its rows. Its ids go on rising.`,
    remedy: 'Give each worker a database with workerConfig(), and do not overlap tests that reset sequences.',
  };
}

/** No rollback undoes `setval`, and a sequence left below the rows that come back would collide with them. */
export function* protectSequences(query: Query, standing: Standing): Work<void> {
  if (standing.undoes('setval')) return;
  const saved = yield* query(POSITIONS);
  standing.onScopeEnd('setval', () => query(RAISE, [saved.map(({ id }) => id), saved.map(({ value }) => value)]));
}
