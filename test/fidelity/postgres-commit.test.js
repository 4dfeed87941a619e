// What a commit does besides keeping rows: deferred work, and the end of cursors and temporary tables.
const { expect } = require('chai');
const { withoutScope, withRollback } = require('knex-sandbox');
const { outcome, script, withConnection } = require('../support/application');
const { fidelityOf } = require('../support/fidelity');
const { describeLibrary, log } = require('../support/library');

const inTransaction = (db, ...texts) => script(db, 'begin', ...texts, 'commit');
/** Makes objects for the tests of one `describe`, in a schema of their own. */
const given = (on, sql) => {
  before(() => on.db.raw(`create schema s; ${sql}`));
  after(() => on.db.raw('drop schema s cascade'));
};

describeLibrary(['pg'], 'as with real commits: a commit on PostgreSQL', (on) => {
  const { same, reported } = fidelityOf(on);

  describe('deferred constraints', () => {
    given(
      on,
      `create table s.a (id int constraint "Same name" references members deferrable initially deferred);
      create table s.b (id int constraint "Same name" references members);
      create domain s.positive as int constraint "Same name" check (value > 0);
      create table s.parts (id int references members deferrable initially deferred) partition by range (id);
      create table s.parts_1 partition of s.parts default;
      create function s.hold(id int) returns void language sql as 'insert into holds values (id)';
      create function s.build() returns void language plpgsql as $$ begin
        create table s.built (id int unique deferrable, member int references members deferrable initially deferred); end $$`,
    );

    for (const table of ['s.a', 's.parts']) {
      same(`stay deferred after a check, on ${table}`, async (db) => [
        await outcome(log(db, 'first')),
        await inTransaction(
          db,
          `insert into ${table} values (50)`,
          "insert into members values (50, 'cy')",
          `delete from ${table}`,
        ),
        await inTransaction(db, `insert into ${table} values (51)`),
        await inTransaction(db, 'insert into s.b values (51)'),
      ]);
    }

    same('made by a function, keep their initial modes', async (db) => [
      await outcome(log(db, 'first')),
      await inTransaction(
        db,
        'select s.build()',
        'insert into s.built values (1, 99)',
        'insert into s.built values (1, 1)',
      ),
      await outcome(db.raw('select s.build()')),
      await inTransaction(db, 'insert into s.built values (1, 99)'),
      await inTransaction(db, 'insert into s.built values (1, 1), (1, 1)'),
      await outcome(db.raw('drop table s.built')),
      await outcome(log(db, 'last')),
    ]);

    same('left by a function are not checked by a statement beside the transaction', (db) =>
      db.transaction(async (trx) => {
        await trx.raw('select s.hold(50)');
        await log(db, 'beside');
        await trx('members').insert({ id: 50, name: 'cy' });
      }),
    );

    it('fail a stream that writes, instead of leaving its reader waiting', () =>
      withRollback(on.db, async () => {
        const stream = on.db.raw('insert into holds values (99) returning 1').stream();
        expect(await outcome(stream.toArray())).to.equal('failed: 23503');
        expect(await on.db('holds')).to.eql([]);
      }));
  });

  describe('deferred triggers', () => {
    given(
      on,
      `create table s.sign_ups (id int);
      create function s.enrol() returns trigger language plpgsql as $$ begin
        insert into holds values (new.id);
        insert into members (id, name) values (new.id, current_setting('app.name'));
        delete from s.sign_ups; return null; end $$;
      create constraint trigger enrol after insert on s.sign_ups initially deferred for each row execute function s.enrol()`,
    );

    same('read local settings, and rely on deferred keys', (db) =>
      inTransaction(db, 'insert into s.sign_ups values (50)', "set local app.name = 'cy'"),
    );

    same('fail a commit with their own error', (db) =>
      inTransaction(db, 'insert into s.sign_ups values (50)', "set local app.name = 'ada'"),
    );

    it('need no right to the schema from the role that commits', () =>
      withRollback(on.db, async () => {
        const role = `${on.name}_writer`;
        await on.db.raw(`create role ${role}; grant all on log, log_id_seq to ${role}`);
        const outcomes = await inTransaction(on.db, `set local role ${role}`, "insert into log (line) values ('a')");
        expect(outcomes).to.eql(['ok', 'ok', 'ok', 'ok']);
      }));
  });

  describe('cursors and temporary tables', () => {
    given(
      on,
      `create function s.listing(c refcursor) returns refcursor language plpgsql as $$ begin open c for select 1; return c; end $$;
      create function s.scratch(name text) returns void language plpgsql as $$ begin
        execute format('create temp table %I (a int) on commit drop', name); end $$;
      create function s.work() returns void language plpgsql as $$ begin create temp table kept (a int) on commit drop; end $$`,
    );

    for (const sql of ["select s.listing('c')", "select s.scratch('t')", 'select s.work()']) {
      same(`end when made by ${sql}`, async (db) => [
        await inTransaction(db, sql),
        await inTransaction(db, sql),
        await script(db, sql, sql),
      ]);
    }

    same('stay if they were there before, or are made to', (db) =>
      script(
        db,
        'create temp table kept (a int)',
        'create temp table if not exists kept (a int) on commit drop',
        'insert into kept values (1)',
        'declare held cursor with hold for select 1',
        "select s.listing('c')",
        'fetch held',
        'fetch c',
      ),
    );

    same("are emptied by their own transaction's commit only", async (db) => {
      const seen = await db.transaction(async (trx) => {
        await trx.raw('create temp table batch (a int) on commit delete rows');
        await trx('batch').insert({ a: 1 });
        await log(db, 'beside');
        return trx('batch');
      });
      return [
        seen,
        await db
          .raw("select count(*) from pg_class where relname = 'batch' and pg_relation_size(oid) > 0")
          .then(({ rows }) => rows),
      ];
    });

    same('end without a notice', (db) =>
      withConnection(db, async (client) => {
        const notices = [];
        client.on('notice', ({ message }) => notices.push(message));
        await client.query('begin; create temp table t (a int) on commit drop; drop table t; commit');
        return notices;
      }),
    );
  });

  describe('NOTIFY', () => {
    given(
      on,
      `create function s.ring() returns void language sql as $$ select pg_notify('jobs', '') $$;
      create function s.on_delete() returns trigger language plpgsql as $$ begin perform s.ring(); return null; end $$;
      create trigger ring after delete on loans for each row execute function s.on_delete();
      create function s.quiet() returns text language plpgsql as $$ begin -- notify jobs;
        return 'notify jobs;'; end $$`,
    );

    reported('from a function', 'NOTIFY', (db) => db.raw('select s.ring()'));
    reported('from a DO block', 'NOTIFY', (db) => db.raw('do $$ begin notify jobs; end $$'));
    reported('from a trigger', 'NOTIFY', (db) => db('loans').del());
    reported('from a trigger, through a cascade', 'NOTIFY', (db) => db('members').del());

    same('is not suspected of statements that cannot reach it', async (db) => [
      await db('loans').update({ book: 'delete from loans' }),
      await db('loans').forUpdate().pluck('book'),
      await outcome(db.raw('select s.quiet()')),
      await outcome(db.raw("comment on function s.ring() is 'rings'")),
    ]);
  });
});

describeLibrary(['pg'], 'a schema that changes outside the scope', (on) => {
  it('has its deferred constraints checked', async () => {
    await on.db.raw('alter table holds drop constraint holds_member_id_fkey; create table owners (id int primary key)');
    await withRollback(on.db, async () => {
      await log(on.db, 'first');
      await withoutScope(() => on.db.raw('create table pets (owner int references owners initially deferred)'));
      expect(await outcome(on.db('pets').insert({ owner: 1 }))).to.equal('failed: 23503');
    });
  });
});
