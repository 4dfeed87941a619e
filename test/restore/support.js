const { fork } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { withRestore } = require('knex-sandbox');
const knex = require('knex');
const { ALL_DRIVERS, createDatabase, isAvailable, onServer, using } = require('../support/databases');

const ONE_PER_ENGINE = ['better-sqlite3', 'pg', 'mysql2'];
let users = 0;

/** Makes a user with no privilege beyond its own database, and points the config at it. */
async function addOwner({ client, name, config, admin }, privileges = 'all') {
  const user = `sandbox_${process.pid}_${users++}`;
  config.connection = { ...config.connection, user, password: 'secret' };
  if (client === 'pg') {
    await onServer(client, `create role ${user} login password 'secret'; alter database ${name} owner to ${user}`);
    // From PostgreSQL 15 on, the owner of a database owns this schema anyway.
    await using(admin, (db) => db.raw(`alter schema public owner to ${user}`));
    return () => onServer(client, `drop role ${user}`);
  }
  // An anonymous account on localhost would take precedence over one for any host.
  const accounts = `${user}@'%', ${user}@localhost`;
  await onServer(client, `create user ${accounts.replace(/,|$/g, " identified by 'secret'$&")}`);
  await onServer(client, `grant ${privileges} on ${name}.* to ${accounts}`);
  return () => onServer(client, `drop user ${accounts}`);
}

const ENGINES = { pg: 'postgres', sqlite3: 'sqlite', 'better-sqlite3': 'sqlite' };

/**
 * A `describe` for each driver, with a new database for each test. On a server the user is the database's owner and
 * no more; PostgreSQL, where a superuser takes another path, is run as both.
 */
function describeFresh(drivers, title, define) {
  const runs = drivers.flatMap((client) => (client === 'pg' ? [[client], [client, 'superuser']] : [[client]]));
  for (const [client, superuser] of runs) {
    const label = [client, superuser].filter(Boolean).join(' as ');
    (isAvailable(client) ? describe : describe.skip)(`${title} (${label})`, () => {
      const on = { client, superuser, engine: ENGINES[client] ?? 'mysql' };
      let dropUser;
      beforeEach(async () => {
        Object.assign(on, await createDatabase(client));
        on.admin = { ...on.config };
        if (on.engine !== 'sqlite' && !superuser) dropUser = await addOwner(on);
        on.db = knex(on.config);
      });
      define(on);
      afterEach(async () => {
        await on.db.destroy();
        await on.drop();
        await dropUser?.();
      });
    });
  }
}

async function run(db, ...statements) {
  for (const sql of statements) await db.raw(sql.replaceAll('?', '\\?'));
}

async function seedShop(db) {
  await db.schema.createTable('users', (t) => {
    t.increments();
    t.string('email', 100).notNullable().unique();
    t.integer('balance').notNullable().defaultTo(0);
  });
  await db.schema.createTable('posts', (t) => {
    t.increments();
    t.integer('user_id').unsigned().notNullable().references('users.id').onDelete('cascade');
    t.string('title').index();
  });
  await db.schema.createTable('audit', (t) => t.string('note'));
  await db('users').insert([
    { email: 'ann', balance: 100 },
    { email: 'bob', balance: 50 },
  ]);
  await db('posts').insert([
    { user_id: 1, title: 'first' },
    { user_id: 2, title: 'second' },
  ]);
  await db('audit').insert([{ note: 'same' }, { note: 'same' }, { note: null }]);
}

/** Makes each such event on `users` add a row to `audit`. */
async function auditUsers({ db, engine }, events = ['insert', 'update', 'delete']) {
  const jot = "insert into audit (note) values ('fired')";
  if (engine === 'postgres') {
    await run(db, `create function jot() returns trigger language plpgsql as $$ begin ${jot}; return null; end $$`);
  }
  const body = { postgres: 'execute function jot()', mysql: jot, sqlite: `begin ${jot}; end` }[engine];
  for (const event of events) await run(db, `create trigger on_${event} after ${event} on users for each row ${body}`);
}

const SCHEMA = {
  sqlite: ['select type, name, sql from sqlite_master'],
  postgres: [
    `select table_schema, table_name, column_name, data_type, character_maximum_length, is_nullable, column_default,
       is_identity, generation_expression from information_schema.columns where table_schema !~ '^(pg_|information)'`,
    `select indexdef from pg_indexes where schemaname <> 'pg_catalog'`,
    'select conname, pg_get_constraintdef(oid), obj_description(oid) from pg_constraint where oid >= 16384',
    'select pg_get_triggerdef(oid), tgenabled from pg_trigger where not tgisinternal',
    'select proname, prosrc from pg_proc where oid >= 16384',
    `select relname, relkind, relforcerowsecurity from pg_class where oid >= 16384 and relname !~ '^pg_toast'`,
    'select nspname from pg_namespace',
    'select enumlabel from pg_enum',
    'select * from pg_sequences',
  ],
  mysql: [
    `select table_name, column_name, column_type, is_nullable, column_default, extra
     from information_schema.columns where table_schema = database()`,
    'select table_name, index_name, column_name from information_schema.statistics where table_schema = database()',
    'select constraint_name from information_schema.table_constraints where table_schema = database()',
    `select trigger_name, action_order, action_statement, sql_mode, definer, collation_connection
     from information_schema.triggers where event_object_schema = database()`,
    'select routine_name, routine_definition from information_schema.routines where routine_schema = database()',
  ],
};
const TABLES = {
  sqlite: `select '"' || replace(name, '"', '""') || '"' as name from pragma_table_list
    where schema = 'main' and type in ('table', 'shadow') and name <> 'sqlite_schema'`,
  postgres: `select oid::regclass::text as name from pg_class where relkind = 'r' and oid >= 16384`,
  mysql: `select concat('\`', replace(table_name, '\`', '\`\`'), '\`') as name from information_schema.tables
    where table_schema = database() and table_type = 'BASE TABLE'`,
};

/** The schema, rows and counters, through a connection of its own, and by other means than the library's. */
function dump({ admin, engine }) {
  const client = { sqlite: 'better-sqlite3', postgres: 'pg', mysql: 'mysql2' }[engine];
  const exact = { sqlite: { options: { safeIntegers: true } }, mysql: { dateStrings: true, supportBigNumbers: true } };
  return using(
    { ...admin, client, pool: { min: 0, max: 1 }, connection: { ...admin.connection, ...exact[engine] } },
    async (db) => {
      const select = async (sql) => {
        const result = await db.raw(engine === 'postgres' ? sql.replaceAll('?', '\\?') : sql);
        return { sqlite: result, postgres: result.rows, mysql: result[0] }[engine];
      };
      const lines = async (sql) =>
        (await select(sql))
          .map((row) => JSON.stringify(row, (_, value) => (typeof value === 'bigint' ? `${value}n` : value)))
          .sort();
      const state = {};
      for (const [index, sql] of SCHEMA[engine].entries()) state[index] = await lines(sql);
      for (const { name } of await select(TABLES[engine])) {
        state[name] = await lines(
          engine === 'postgres' ? `select whole::text from only ${name} whole` : `select * from ${name}`,
        );
        if (engine !== 'mysql') continue;
        const [definition] = await lines(`show create table ${name}`);
        // MySQL 5.7's checksum of a JSON value does not depend on the value.
        state[name].push(definition, definition.includes('` json ') || (await lines(`checksum table ${name}`)));
      }
      return state;
    },
  );
}

/** Starts another process on the database, and resolves once it has run these statements. */
async function startProcess({ config }, statements, { restoring = true, env } = {}) {
  const child = fork(path.join(__dirname, 'other-process.js'), [JSON.stringify({ config, statements, restoring })], {
    env: { ...process.env, ...env },
    execArgv: [],
  });
  const exit = once(child, 'exit');
  const [message] = await Promise.race([once(child, 'message'), exit]);
  if (message !== 'ready') throw new Error('the other process failed');
  return {
    async kill() {
      child.kill('SIGKILL');
      await exit;
    },
  };
}

/** The text of the file that a warning names, which is then removed. */
function takeSavedRows({ message }) {
  const [file] = /\S+rows\.sql/.exec(message);
  const text = fs.readFileSync(file, 'utf8');
  fs.rmSync(path.dirname(file), { recursive: true });
  return text;
}

/** Checks that withRestore undoes these statements, and reports nothing. */
async function expectUndone(on, ...statements) {
  const before = await dump(on);
  await withRestore(on.db, () => run(on.db, ...statements));
  expect(await dump(on)).to.eql(before);
}

/** The server's major version, or 0 for MariaDB. */
async function majorVersion({ db }) {
  const { version } = await db.first(db.raw('version() as version'));
  return version.includes('MariaDB') ? 0 : Number(/\d+/.exec(version)[0]);
}

module.exports = {
  expectUndone,
  majorVersion,
  ALL_DRIVERS,
  ONE_PER_ENGINE,
  addOwner,
  auditUsers,
  describeFresh,
  dump,
  run,
  seedShop,
  startProcess,
  takeSavedRows,
};
