// What the baseline holds survives the restore itself.
const { expect } = require('chai');
const { withRestore } = require('knex-sandbox');
const { using } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { describeFresh, dump, expectUndone, majorVersion, run, seedShop } = require('./support');

const SCHEMA_CHANGED = 'KNEX_SANDBOX_SCHEMA_CHANGED';

describeFresh(['pg'], 'withRestore spares the baseline', (on) => {
  const rows = async (sql) => (await on.db.raw(sql)).rows;
  const asAdmin = (...statements) => using(on.admin, (db) => run(db, ...statements));
  const failureOf = (...statements) => rejection(withRestore(on.db, () => run(on.db, ...statements)));

  it('that the test moved into, or made depend on, something new', async () => {
    await run(
      on.db,
      `create table visits (id int primary key) partition by range (id); create table rest partition of visits default;
       create table notes (id int, mood text); insert into visits values (1); insert into notes values (1, 'ok')`,
    );
    const oids = () =>
      rows('select oid, relname from pg_class where oid >= 16384 and relkind in ($$r$$, $$p$$) order by 1');
    const before = await oids();
    await expectUndone(on, 'create schema archive; alter table visits set schema archive');
    await expectUndone(
      on,
      "create type mood as enum ('ok'); alter table notes alter id type text, alter mood type mood using mood::mood",
    );
    await expectUndone(
      on,
      'create table every (like notes) partition by list (id); alter table every attach partition notes default',
    );
    await expectUndone(
      on,
      'alter table visits rename to t; alter table notes rename to visits; alter table t rename to notes',
    );
    await expectUndone(
      on,
      'create schema a; alter table visits set schema a; create table visits (id int primary key)',
    );
    expect(await oids()).to.eql(before);
  });

  it('whose columns the test changed to types that do not convert back', async () => {
    const view = 'create view balances as select id, balance from users';
    await seedShop(on.db);
    await run(on.db, view);
    await expectUndone(
      on,
      'drop view balances',
      "create type level as enum ('low'); alter table users alter balance drop default, alter balance type level using 'low'",
      'alter table posts drop constraint posts_user_id_foreign, alter user_id type uuid using md5(user_id::text)::uuid',
      'alter table users alter id drop default, alter id type uuid using md5(id::text)::uuid',
      'alter table posts add constraint posts_user_id_foreign foreign key (user_id) references users on delete cascade',
      view,
    );
  });

  it('and leaves, and names, what it cannot drop without a part of it', async () => {
    await run(on.db, "create table notes (n int, mood text); insert into notes (n, mood) values (1, 'ok')");
    const error = await failureOf(
      "create type mood as enum ('ok'); alter table notes alter mood type mood using mood::mood",
      'create type pair as (n int, mood mood); alter table notes of pair',
    );
    expect(error)
      .to.include({ code: SCHEMA_CHANGED })
      .and.match(/type public.mood was added \(dropping it would drop/);
    expect(await rows('select n, mood::text from notes')).to.eql([{ n: 1, mood: 'ok' }]);
  });

  it('whose table the test gave to a new extension', async function () {
    if (!on.superuser) this.skip();
    await run(on.db, 'create table notes (n int); insert into notes values (1)');
    const error = await failureOf('create extension citext; alter extension citext add table notes');
    expect(error.message).to.match(/extension citext was added \(dropping it would drop (table|column) public.notes/);
    expect(await on.db('notes')).to.eql([{ n: 1 }]);
  });

  it("with an identity column's options and position", async () => {
    await run(
      on.db,
      'create table t (id int generated always as identity (start 100 increment 5), n int); insert into t (n) values (1); alter table t rename to renamed',
    );
    await expectUndone(on, 'drop table renamed');
    expect(await on.db('renamed').insert({ n: 2 }, 'id')).to.eql([{ id: 105 }]);
  });

  it("with a function's owner and grants", async function () {
    if (!on.superuser) this.skip();
    await run(
      on.db,
      "create function who() returns text language sql security definer as 'select current_user::text'",
      'alter function who owner to pg_monitor; revoke all on function who from public',
    );
    await expectUndone(on, 'drop function who');
    expect(await rows("select who(), has_function_privilege('public', 'who()', 'execute') as open")).to.eql([
      { who: 'pg_monitor', open: false },
    ]);
  });

  it('with rows that break a NOT VALID check, of a table, a parent or a domain', async () => {
    await run(
      on.db,
      `create domain amount as int; create table parent (id int, n int, a amount); create table stock () inherits (parent);
       insert into stock values (1, -1, -1), (2, 5, 5); alter table parent add constraint positive check (n > 0) not valid;
       comment on constraint positive on parent is 'new rule'; alter domain amount add check (value > 0) not valid`,
    );
    await expectUndone(on, 'delete from stock where id = 1');
  });

  it('with rows that break a NOT VALID not-null constraint', async function () {
    if ((await majorVersion(on)) < 18) this.skip();
    await run(
      on.db,
      'create table t (n int); insert into t values (null); alter table t add constraint needed not null n not valid',
    );
    await expectUndone(on, 'delete from t');
    await expectUndone(on, 'drop table t');
    await expectUndone(on, 'delete from t; alter table t validate constraint needed');
  });

  it('with rows that a check has come to refuse', async () => {
    await run(
      on.db,
      `create table today (day int); insert into today values (1);
       create function today() returns int language sql as 'select day from public.today';
       create table offers (ends int check (ends > today())); insert into offers values (2); update today set day = 3`,
    );
    // Only a superuser can say that a check is valid without checking.
    if (!on.superuser)
      expect((await failureOf('delete from offers')).message).to.include(
        'NOT VALID state of constraint offers_ends_check',
      );
    await expectUndone(on, 'delete from offers');
    expect(await on.db('offers')).to.eql([{ ends: 2 }]);
  });

  it('with a published table that has no key', async () => {
    await run(on.db, 'create table log (n int); insert into log values (1)');
    await asAdmin('create publication everything for all tables');
    await expectUndone(on, 'insert into log values (2)');
    expect(await rows("select relreplident from pg_class where relname = 'log'")).to.eql([{ relreplident: 'd' }]);
  });

  it('by refusing at the start a published table that it could not delete from', async function () {
    if ((await majorVersion(on)) < 15) this.skip();
    await run(on.db, 'create table log (n int, m int); create publication part for table log (n)');
    const error = await rejection(withRestore(on.db, () => expect.fail('ran')));
    expect(error)
      .to.include({ code: 'KNEX_SANDBOX_CANNOT_RESTORE' })
      .and.match(/public.log/);
  });

  it('from the rows that event triggers write when it runs DDL', async () => {
    await seedShop(on.db);
    await run(
      on.db,
      'create table ddl_log (id serial, tag text)',
      `create function log_ddl() returns event_trigger language plpgsql as $$ begin insert into public.ddl_log (tag) values (tg_tag); end $$`,
    );
    await asAdmin('create event trigger log_ddl on ddl_command_end execute function log_ddl()');
    await expectUndone(on, 'drop index posts_title_index');
    await expectUndone(on, 'delete from users');
  });

  it('and names a materialized view whose old rows a refresh does not give', async () => {
    await seedShop(on.db);
    await run(
      on.db,
      "create materialized view emails as select email from users; insert into users (email) values ('cy')",
    );
    expect((await failureOf('refresh materialized view emails')).message).to.include('materialized view public.emails');
    await expectUndone(on, 'refresh materialized view emails with no data');
  });

  it('by writing only the changed rows of a big table', async () => {
    await run(on.db, 'create table big as select n, n as m from generate_series(1, 5000) n');
    const versions = () => rows('select distinct xmin::text from big where n > 2000');
    const before = await versions();
    await expectUndone(on, 'update big set m = 0 where n <= 2000');
    expect(await versions()).to.eql(before);
  });
});

describeFresh(['better-sqlite3', 'mysql2'], 'withRestore spares the baseline', (on) => {
  it("with its triggers' firing order", async () => {
    const trigger = (name, value) =>
      on.engine === 'mysql'
        ? `create trigger ${name} before insert on sums for each row set new.n = new.${value}`
        : `create trigger ${name} after insert on sums begin update sums set n = ${value}; end`;
    await run(on.db, 'create table sums (n int)', trigger('plus', 'n + 1'), trigger('times', 'n * 10'));
    const sum = (...statements) =>
      withRestore(on.db, async () => {
        await run(on.db, 'insert into sums values (1)');
        const [n] = await on.db('sums').pluck('n');
        await run(on.db, ...statements);
        return n;
      });
    const first = await sum('drop trigger plus');
    expect([await sum('drop trigger plus', trigger('plus', 'n + 1')), await sum()]).to.eql([first, first]);
  });

  it('with rows that break a check', async function () {
    if (on.engine === 'mysql' && (await majorVersion(on)) > 0) this.skip();
    const lift = (flag) =>
      on.engine === 'mysql' ? `set check_constraint_checks = ${1 - flag}` : `pragma ignore_check_constraints = ${flag}`;
    await on.db.transaction((trx) =>
      run(trx, 'create table stock (n int check (n > 0))', lift(1), 'insert into stock values (-1)', lift(0)),
    );
    await expectUndone(on, 'delete from stock');
    expect(await rejection(on.db('stock').insert({ n: -2 }))).to.match(/check|constraint/i);
  });
});

describeFresh(['mysql2'], "withRestore on Oracle's MySQL", (on) => {
  const types = async () =>
    (
      await on.db.raw(
        "select id, title, concat(doc) as doc, json_type(json_extract(doc, '$.v')) as type from docs order by id",
      )
    )[0];
  beforeEach(async function () {
    if ((await majorVersion(on)) === 0) this.skip();
    const values = [
      '12345678901234567.89',
      "cast('2020-01-01' as date)",
      'cast(19.99 as decimal(8, 2))',
      '1234567.5',
      '1.5e0',
    ];
    await run(on.db, 'create table docs (id int primary key, title text, doc json)');
    for (const [id, value] of values.entries())
      await run(on.db, `insert into docs values (${id}, 'a', json_object('v', ${value}))`);
  });

  it('leaves alone the JSON that the test left alone, even in a row that it changed', async () => {
    const before = await types();
    await withRestore(on.db, () => on.db('docs').where('id', 4).del());
    await withRestore(on.db, () => on.db('docs').update({ title: 'b' }));
    await withRestore(on.db, () => on.db('docs').insert(Array.from({ length: 1500 }, (_, n) => ({ id: n + 10 }))));
    expect(await types()).to.eql(before);
  });

  it('reports each value that could only go back as its text, once', async () => {
    for (const id of [0, 1, 2, 3]) {
      const error = await rejection(withRestore(on.db, () => on.db('docs').where({ id }).del()));
      expect(error)
        .to.include({ code: SCHEMA_CHANGED })
        .and.match(/JSON value in docs/);
    }
    const before = await dump(on);
    await withRestore(on.db, () => on.db('docs').del());
    expect(await dump(on)).to.eql(before);
    expect(await types()).to.have.length(5);
  });
});
