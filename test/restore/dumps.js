// A database as the engine's own tools print it.
const { execFile } = require('node:child_process');
const { promisify } = require('node:util');
const { using } = require('../support/databases');
const { dump } = require('./support');

const output = async (program, args, env) =>
  (await promisify(execFile)(program, args, { env: { ...process.env, ...env } })).stdout;

/** What pg_dump would show beyond `dump`, for a server that is newer than the installed pg_dump, which refuses it. */
const POSTGRES_DETAILS = [
  `select attrelid::regclass, attname, attstorage, attcompression, attstattarget, attacl, col_description(attrelid, attnum),
     array(select o from unnest(attoptions) o where o like 'n_distinct%'), rank() over (partition by attrelid order by attnum)
   from pg_attribute join pg_class c on c.oid = attrelid where attrelid >= 16384 and attnum > 0 and not attisdropped and relkind <> 'i' and relname !~ '^pg_toast'`,
  `select oid::regclass, relowner, relreplident, relpersistence, reloptions, relrowsecurity, relispopulated, obj_description(oid),
     pg_get_viewdef(oid), pg_get_expr(relpartbound, oid), array(select a::text from unnest(coalesce(relacl, '{}')) a where a::text like '=%')
   from pg_class where oid >= 16384 and relname !~ '^pg_toast'`,
  'select indexrelid::regclass, indisclustered, indisreplident from pg_index i join pg_class c on c.oid = indexrelid where c.oid >= 16384 and relname !~ $$^pg_toast$$',
  `select oid::regprocedure, proowner, prosecdef, proconfig, has_function_privilege('public', oid, 'execute') from pg_proc where oid >= 16384`,
  `select nspname, nspowner, has_schema_privilege('public', oid, 'usage') from pg_namespace`,
  'select typname, typnamespace::regnamespace, typowner from pg_type where oid >= 16384',
  'select inhrelid::regclass, inhparent::regclass from pg_inherits',
  'select * from pg_policies',
  'select * from pg_publication_tables',
  'select defaclobjtype, defaclacl from pg_default_acl',
  'select oid::regoperator from pg_operator where oid >= 16384',
  'select cfgname from pg_ts_config',
  'select evtname from pg_event_trigger',
  'select extname from pg_extension',
  'select setconfig from pg_db_role_setting join pg_database d on d.oid = setdatabase where datname = current_database()',
  'select lo_get(oid) from pg_largeobject_metadata',
];

let dumpVersion;

async function dumpPostgres(on) {
  const { host, port = 5432, user, password, database } = on.admin.connection;
  dumpVersion ??= Number(/\d+/.exec(await output('pg_dump', ['--version']))[0]);
  if (dumpVersion >= on.version) {
    const text = await output('pg_dump', ['--create', '-h', host, '-p', port, '-U', user, database], {
      PGPASSWORD: password,
    });
    // Grants print in the order in which they were given, and a dump has a random key.
    const lines = text.split('\n').filter((line) => !/^(--|\\(un)?restrict|$)/.test(line));
    return [
      ...lines.filter((line) => !line.startsWith('GRANT')),
      ...lines.filter((line) => line.startsWith('GRANT')).sort(),
    ];
  }
  const selects = POSTGRES_DETAILS.map((sql) => `select line::text from (${sql}) line`);
  const { rows } = await using(on.admin, (db) => db.raw(selects.join(' union all ')));
  return [await dump(on), ...rows.map(({ line }) => line).sort()];
}

async function dumpMysql({ admin }) {
  const { host, port = 3306, user, password, database } = admin.connection;
  const options = ['--routines', '--events', '--compact', '--hex-blob', '--skip-lock-tables', '--databases', database];
  return (
    await output('mariadb-dump', ['-h', host, '-P', port, '-u', user, ...options], { MYSQL_PWD: password })
  ).split('\n');
}

async function dumpSqlite(on) {
  const details = await using(on.admin, async (db) => [
    await db.raw('select * from pragma_user_version, pragma_application_id'),
    await db.raw("select name from sqlite_master where type = 'trigger' order by tbl_name, rowid"),
  ]);
  return [await dump(on), details];
}

module.exports = {
  fullDump: (on) => ({ postgres: dumpPostgres, mysql: dumpMysql, sqlite: dumpSqlite })[on.engine](on),
};
