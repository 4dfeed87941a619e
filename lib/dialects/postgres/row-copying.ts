import type { RowCopying, StoredColumn, StoredTable } from '../common/row-copying';
import type { PostgresTransaction } from './outer-transaction';

// A partition is read and written through its root. Namesakes in every schema count, since search paths differ.
const TABLES = `with named as (
    select distinct lower(relname) as name, coalesce(pg_partition_root(oid), oid)::oid as root from pg_catalog.pg_class
    where lower(relname) = any ($1::text[]) and relkind in ('r', 'p', 'f', 'v') and oid >= 16384
      and not pg_is_other_temp_schema(relnamespace) and has_schema_privilege(relnamespace, 'usage'))
  select json_build_object('name', name, 'path', format('%I.%I', n.nspname, c.relname),
    'columns', array(select json_build_object('name', quote_ident(attname),
        'asLiteral', format('quote_nullable(%I::text)', attname),
        'isKey', exists (select from pg_catalog.pg_constraint where conrelid = c.oid and contype = 'p' and attnum = any (conkey)),
        'isTimestamp', atttypid in ('timestamp'::regtype, 'timestamptz'::regtype))
      from pg_catalog.pg_attribute where attrelid = c.oid and c.relkind <> 'v' and attnum > 0 and not attisdropped and attgenerated = ''
      order by attnum),
    'canCopy', c.relkind = 'v' or c.relkind <> 'f' and not c.relhasrules and has_table_privilege(c.oid, 'select') and not row_security_active(c.oid)
      and (c.relkind = 'p' or not exists (select from pg_catalog.pg_inherits where c.oid in (inhparent, inhrelid)))
      and not exists (select from pg_catalog.pg_trigger where tgrelid = c.oid and not tgisinternal and tgdeferrable),
    'hasTriggers', c.relkind <> 'v' and exists (select from pg_catalog.pg_trigger where tgrelid = c.oid and not tgisinternal),
    'canSilence', current_setting('is_superuser') = 'on') as entry
  from named join pg_catalog.pg_class c on c.oid = root join pg_catalog.pg_namespace n on n.oid = c.relnamespace`;

export const postgresRowCopying: RowCopying = {
  *describe(driver, names) {
    const rows = yield* driver.query(TABLES, [names]);
    return rows.map(({ entry }) => JSON.parse(String(entry)) as StoredTable);
  },
  allRows: '',
  givenIds: 'overriding system value',
  matches: ({ name }: StoredColumn, literal) => `${name}::text is not distinct from ${literal}`,
  deleteOne: ({ path }, condition) =>
    `delete from ${path} where (tableoid, ctid) = (select tableoid, ctid from ${path} where ${condition} limit 1)`,
  atTime: (literal, sql, _driver, outer) => (outer as PostgresTransaction).runAtTime(literal, sql),
  // If the work fails, the rollback that follows puts the setting back.
  *withoutTriggers(driver, work) {
    const [before] = yield* driver.query("select current_setting('session_replication_role') as role");
    yield* driver.query('set local session_replication_role = replica');
    const result = yield* work;
    yield* driver.query("select set_config('session_replication_role', $1, true)", [before?.role]);
    return result;
  },
  isForeignKeyError: (error) => (error as { code?: string }).code === '23503',
  lockTimeout: `select min(nullif(setting::int, 0)) as ms from pg_catalog.pg_settings
    where name in ('lock_timeout', 'statement_timeout')`,
  waitsForNewRows: false,
  staleWrite: { code: '40001', message: 'could not serialize access due to concurrent update' },
};
