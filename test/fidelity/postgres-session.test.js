// Settings, roles, sequences and locks: what belongs to a session or a transaction, and what outlives a rollback.
const { setTimeout: sleep } = require('node:timers/promises');
const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { outcome, script, withConnection } = require('../support/application');
const { using } = require('../support/databases');
const { fidelityOf } = require('../support/fidelity');
const { committed, describeLibrary, lines, log } = require('../support/library');

const value = async (db, expression) => (await db.raw(`select ${expression} as value`)).rows[0].value;
const TENANT = "coalesce(current_setting('app.tenant', true), '')";

/** The expression's value after each text, on one connection. */
const trace = (db, expression, ...texts) =>
  withConnection(db, async (client) => {
    const values = [];
    for (const text of texts) {
      await client.query(text);
      values.push((await client.query(`select ${expression} as value`)).rows[0].value);
    }
    return values;
  });

describeLibrary(['pg'], 'as with real commits: a session on PostgreSQL', (on) => {
  const { same, reported } = fidelityOf(on);
  const role = () => `${on.name}_app`;
  const plpgsql = (signature, body) => `create function ${signature} language plpgsql as $$ begin ${body} end $$`;

  before(() =>
    on.db.raw(
      [
        `create role ${role()} login password 'app'; grant all on all tables in schema public to ${role()}`,
        `grant usage on all sequences in schema public to ${role()}`,
        plpgsql(
          'both_kinds() returns void',
          "perform set_config('app.tenant', 'a', true), set_config('app.other', 'b', false);",
        ),
        plpgsql('glued(key text) returns void', "execute 'set local app.' || key || ' = a';"),
        plpgsql('formatted(key text) returns void', "execute format('set local app.ten%s = %L', key, 'a');"),
        plpgsql('after_case() returns void', "case when true then null; end case; set local app.tenant = 'a';"),
        plpgsql('opaque(sql text) returns void', 'execute sql;'),
        plpgsql('lasting() returns void', "perform set_config('app.tenant', 'lasting', false);"),
        plpgsql('on_write() returns trigger', "perform set_config(tg_argv[0], 'a', true); return null;"),
        plpgsql('take_lock() returns void', "perform pg_advisory_lock(7), setval('members_id_seq', 1);"),
        // BEGIN ATOMIC came with PostgreSQL 14.
        parseInt(on.db.client.version, 10) >= 14
          ? "create function standard() returns text begin atomic select set_config('app.tenant', 'a', true); end"
          : "create function standard() returns text language sql as $$ select set_config('app.tenant', 'a', true) $$",
        "create procedure enter() language sql as 'select standard()'",
        "create trigger mark after update on loans execute function on_write('app.tenant')",
        "create view region as select current_setting('app.region', true)",
        'create view books as select book from loans',
        'create table stamped (stamp text default standard())',
      ].join(';'),
    ),
  );
  after(() => on.db.raw(`drop owned by ${role()}; drop role ${role()}`));

  for (const sql of [
    'select both_kinds()',
    "select glued('tenant')",
    "select formatted('ant')",
    'select after_case()',
    "select opaque('select standard()')",
    'select standard()',
    'call enter()',
    'update loans set book = book',
    'update books set book = book',
    'insert into stamped default values',
    "prepare p as select set_config($1, 'a', true); execute p('app.tenant'); deallocate p",
  ]) {
    same(`a local setting ends, when set by ${sql}`, (db) => trace(db, TENANT, 'begin', sql, 'commit', sql));
  }

  same('a value that a function sets for the session stays', (db) =>
    trace(db, TENANT, 'begin', "set local app.tenant = 'a'", 'select lasting()', 'commit'),
  );

  same('a value for the session goes with a rollback to a savepoint', (db) =>
    trace(
      db,
      TENANT,
      'begin',
      "set local app.tenant = 'a'",
      'savepoint s',
      "set app.tenant = 'b'",
      'rollback to s',
      'commit',
    ),
  );

  same('a computed name, then the same by name', (db) =>
    trace(db, TENANT, 'begin', "select glued('tenant')", "set local app.tenant = 'b'", 'commit'),
  );

  same("a superuser's setting survives computed names under a lesser role", (db) =>
    trace(
      db,
      "current_user || current_setting('log_min_duration_statement')",
      "set log_min_duration_statement = '1h'",
      `set role ${role()}`,
      "select glued('tenant')",
      'reset role',
      `begin; set local session authorization ${role()}`,
      'commit',
    ),
  );

  same(
    'a user who is no superuser',
    async (db) => [await trace(db, TENANT, 'begin', "select glued('tenant')", 'commit'), await outcome(log(db, 'a'))],
    ({ connection }) => ({ connection: { ...connection, user: role(), password: 'app' } }),
  );

  same(
    'a value from afterCreate survives computed names',
    async (db) => {
      await db.raw("select glued('tenant')");
      return db('region');
    },
    () => ({ pool: { min: 0, afterCreate: (client, done) => client.query("set app.region = 'eu'", done) } }),
  );

  same('read-only by default, for a while', (db) =>
    script(
      db,
      'set default_transaction_read_only = on',
      'delete from log',
      'reset default_transaction_read_only',
      'delete from log',
      'begin; set local default_transaction_read_only = on; commit',
      'delete from log',
    ),
  );

  same(
    'idle_in_transaction_session_timeout does not end the scope',
    (db) =>
      log(db, 'a')
        .then(() => sleep(250))
        .then(() => lines(db)),
    ({ connection }) => ({ connection: { ...connection, idle_in_transaction_session_timeout: 100 } }),
  );

  reported('exporting a snapshot', 'NEEDS_REAL_COMMIT', (db) =>
    outcome(db.transaction((trx) => trx.raw('select pg_export_snapshot()'))),
  );
  reported('a new enum value', 'NEEDS_REAL_COMMIT', (db) =>
    script(db, "create type mood as enum ('a')", "alter type mood add value 'b'", "select 'b'::mood"),
  );

  it('frees a lock and raises a sequence after a function', async () => {
    await withRollback(on.db, () => on.db.raw('select take_lock()'));
    const outside = await committed(on.config, (db) =>
      value(db, "array[pg_try_advisory_lock(7), nextval('members_id_seq') > 100]"),
    );
    expect(outside).to.eql([true, true]);
  });

  it('raises a sequence that had been set and not drawn from', async () => {
    await on.db.raw("select setval('members_id_seq', 3, false)");
    await withRollback(on.db, () => on.db.raw("select setval('members_id_seq', 1, false)"));
    expect(await value(on.db, "nextval('members_id_seq')")).to.equal('3');
  });

  describe('resetSequences', () => {
    const options = { resetSequences: true, strict: true };

    it('leaves no counter below the rows that an enclosing scope had deleted', async () => {
      await withRollback(on.db, async () => {
        await on.db('members').del();
        await withRollback(on.db, () => on.db('members').insert({ name: 'cy' }), options);
      });
      expect(await value(on.db, "nextval('members_id_seq')")).to.equal('3');
    });

    it('copes with domains, falling sequences and rows out of range', async () => {
      await on.db.raw(`create domain code as int; create sequence codes maxvalue 99; create sequence debts increment -1;
        create table odd (a code default nextval('codes'), b int default nextval('debts')); insert into odd values (5, -5), (500, 5)`);
      const next = () => withRollback(on.db, () => on.db('odd').insert({}).returning('*'), options);
      expect([await next(), await next()]).to.eql([[{ a: 6, b: -6 }], [{ a: 6, b: -6 }]]);
    });
  });

  it('spends one round trip on a statement that reaches none of these routines', () =>
    withRollback(on.db, () =>
      withConnection(on.db, async (client) => {
        await client.query('alter table holds drop constraint holds_member_id_fkey');
        await log(on.db, 'first');
        let trips = 0;
        const count = () => trips++;
        client.connection.prependListener('readyForQuery', count);
        await log(on.db, 'second');
        await lines(on.db);
        client.connection.off('readyForQuery', count);
        expect(trips).to.equal(2);
      }),
    ));

  it('gives no notice for a scope that sent nothing', () =>
    using(on.config, async (db) => {
      const notices = [];
      await withRollback(db, () =>
        withConnection(db, (client) => void client.on('notice', (n) => notices.push(n.message))),
      );
      expect(notices).to.eql([]);
    }));
});
