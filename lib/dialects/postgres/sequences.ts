import type { StatementContext } from '../common/dialect';
import type { Difference } from '../common/statement-info';
import type { Work } from '../common/work';
import type { Query } from './guard';

/** A sequence that feeds numeric columns. */
interface Counter {
  id: string;
  name: string;
  start: string;
  /** The operator for "is further on than". */
  beyond: '>' | '<';
  /** A query for `used`: the furthest of its values that a row has. */
  furthest: string;
  busy: 't' | 'f';
  visible: 't' | 'f';
}

// Identity columns and serials own their sequence; any other column may name one in its default.
const COUNTERS = `with uses as (
    select d.objid as seq, d.refobjid as rel, d.refobjsubid as att from pg_catalog.pg_depend d
      where d.classid = 'pg_class'::regclass and d.refclassid = 'pg_class'::regclass and d.deptype in ('a', 'i') and d.refobjsubid > 0
    union select d.refobjid, f.adrelid, f.adnum from pg_catalog.pg_attrdef f
      join pg_catalog.pg_depend d on d.classid = 'pg_attrdef'::regclass and d.objid = f.oid and d.refclassid = 'pg_class'::regclass)
  select s.seqrelid as id, s.seqrelid::regclass as name, s.seqstart as start, case when s.seqincrement > 0 then '>' else '<' end as beyond,
      format('select %s(%s)::bigint as used', case when s.seqincrement > 0 then 'greatest' else 'least' end,
        string_agg(format('(select %s(%I) from %s where %2$I between %4$s and %5$s)',
          case when s.seqincrement > 0 then 'max' else 'min' end, a.attname, u.rel::regclass, s.seqmin, s.seqmax), ', ')) as furthest,
      s.seqrelid = any (array(select relation from pg_catalog.pg_locks where pid <> pg_backend_pid()
        and database = (select oid from pg_catalog.pg_database where datname = current_database()))) as busy,
      has_sequence_privilege(s.seqrelid, 'update') and has_sequence_privilege(s.seqrelid, 'select, usage')
      and bool_and(has_table_privilege(u.rel, 'select') and has_schema_privilege(c.relnamespace, 'usage') and not row_security_active(u.rel)) as visible
    from uses u join pg_catalog.pg_sequence s on s.seqrelid = u.seq
    join pg_catalog.pg_class c on c.oid = u.rel
    join pg_catalog.pg_attribute a on a.attrelid = u.rel and a.attnum = u.att
    join pg_catalog.pg_type t on t.oid = a.atttypid
    where not pg_is_other_temp_schema(c.relnamespace)
    group by s.seqrelid, s.seqstart, s.seqincrement
    having bool_and(coalesce(nullif(t.typbasetype, 0), t.oid) in ('int2'::regtype, 'int4'::regtype, 'int8'::regtype, 'numeric'::regtype))`;

const POSITIONS = `select seqrelid as id, pg_sequence_last_value(seqrelid) as value from pg_catalog.pg_sequence s
  join pg_catalog.pg_class c on c.oid = seqrelid
  where c.relpersistence <> 't' and has_sequence_privilege(seqrelid, 'update') and has_sequence_privilege(seqrelid, 'select, usage')`;

const ADVANCE = `select setval(id, value) from unnest($1::oid[], $2::bigint[]) saved (id, value)
  join pg_catalog.pg_sequence on seqrelid = id
  where case when seqrelid = id and value between seqmin and seqmax and has_sequence_privilege(id, 'update')
    then coalesce(sign(value::numeric - pg_sequence_last_value(id)) = sign(seqincrement), true) end`;

function* setEach(query: Query, counters: readonly Counter[], select: (counter: Counter) => string): Work<void> {
  if (counters.length > 0) yield* query(counters.map(select).join(' union all '));
}

function* countersOf(query: Query): Work<Counter[]> {
  return (yield* query(COUNTERS)) as unknown as Counter[];
}

/**
 * Sets each sequence that feeds a numeric column to just past that column's rows. One whose rows we cannot all see is
 * left: another open transaction has drawn from it, or privileges or row security hide them.
 */
export function* resetSequences(query: Query): Work<Difference | undefined> {
  const counters = yield* countersOf(query);
  const isSafe = ({ busy, visible }: Counter): boolean => busy === 'f' && visible === 't';
  yield* setEach(query, counters.filter(isSafe), ({ id, start, beyond, furthest }) => {
    const isUsed = `coalesce(used ${beyond}= ${start}, false)`;
    return `select setval(${id}, case when ${isUsed} then used else ${start} end, ${isUsed}) from (${furthest}) u`;
  });
  const left = counters.filter((counter) => !isSafe(counter)).map(({ name }) => name);
  if (left.length === 0) return undefined;
  return {
    code: 'KNEX_SANDBOX_RESET_SEQUENCES',
    what: `It is unsafe to reset ${left.join(', ')}: another open transaction is using it, or this user cannot see all its rows. Its ids go on rising.`,
    remedy: 'Give each worker a database with workerConfig(), and do not overlap tests that reset sequences.',
  };
}

/** Moves each sequence that is behind its column's rows past them, after a rollback has brought rows back. */
export function* raiseSequences(query: Query): Work<void> {
  const counters = (yield* countersOf(query)).filter(({ visible }) => visible === 't');
  yield* setEach(query, counters, ({ id, start, beyond, furthest }) => {
    const isBehind = `coalesce(used ${beyond} pg_sequence_last_value(${id}), used ${beyond}= ${start})`;
    return `select setval(${id}, used) from (${furthest}) u where ${isBehind}`;
  });
}

/** No rollback undoes `setval`, and a sequence left below the rows that come back would collide with them. */
export function* protectSequences(query: Query, context: StatementContext): Work<void> {
  if (context.undoes('setval')) return;
  const saved = yield* query(POSITIONS);
  context.onScopeEnd('setval', function* () {
    yield* query(ADVANCE, [saved.map(({ id }) => id), saved.map(({ value }) => value)]);
    // A sequence that has not been drawn from since it was set does not tell its position.
    if (saved.some(({ value }) => value === null)) yield* raiseSequences(query);
  });
}
