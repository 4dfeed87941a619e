const path = require('node:path');
const { expect } = require('chai');
const { withRestore } = require('knex-sandbox');
const { onServer, using } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { warningsOf } = require('../support/warnings');
const { addOwner, auditUsers, describeFresh, dump, expectUndone, run, seedShop, takeSavedRows } = require('./support');

describeFresh(['pg'], 'withRestore on PostgreSQL', (on) => {
  it('covers several schemas, partitions, inheritance and free sequences', async () => {
    await run(
      on.db,
      `create schema "Other one"; create sequence "Other one".tickets start 50 cache 5;
       create table "Other one".parts (id int primary key) partition by range (id);
       create table low partition of "Other one".parts for values from (0) to (10);
       create table high partition of "Other one".parts for values from (10) to (20);
       create table uses (part int references "Other one".parts on delete cascade on update cascade);
       create table parent (n int); create table child () inherits (parent); create table hollow ();
       insert into "Other one".parts values (1), (11); insert into uses values (1); insert into hollow default values;
       insert into parent values (1); insert into child values (2)`,
    );
    await expectUndone(
      on,
      'update "Other one".parts set id = 12 where id = 1',
      'delete from parent',
      'delete from hollow',
    );
    await expectUndone(on, 'insert into low values (2)', 'drop table child; create table child () inherits (parent)');
    const next = async () => (await on.db.raw(`select nextval('"Other one".tickets') as n`)).rows[0].n;
    expect([await withRestore(on.db, next), await withRestore(on.db, next)]).to.eql(['50', '50']);
  });

  it('fires no trigger or rule, even one enabled always, and leaves each as it was', async () => {
    await seedShop(on.db);
    await auditUsers(on);
    await run(
      on.db,
      `alter table users enable always trigger on_insert, enable replica trigger on_delete, disable trigger on_update;
       create rule keep as on delete to posts do instead nothing; alter table posts enable always rule keep;
       comment on constraint posts_user_id_foreign on posts is 'it''s a key'`,
    );
    await expectUndone(on, 'update users set balance = 1', 'insert into posts (user_id) values (1)');
  });

  it("lets event triggers see what it drops, as an extension's must", async function () {
    if (!on.superuser) return this.skip();
    await run(
      on.db,
      `create function tell() returns event_trigger language plpgsql as $$ begin notify dropped; end $$`,
      'create event trigger tell on sql_drop execute function tell()',
    );
    const listener = await on.db.client.acquireConnection();
    const heard = [];
    try {
      listener.on('notification', ({ channel }) => heard.push(channel));
      await listener.query('listen dropped');
      await withRestore(on.db, () => run(on.db, 'create table scratch ()'));
      await listener.query('select');
    } finally {
      await on.db.client.releaseConnection(listener);
    }
    expect(heard).to.eql(['dropped']);
  });

  it('sees past forced row level security', async () => {
    await seedShop(on.db);
    await run(
      on.db,
      `alter table users enable row level security, force row level security;
       create policy only_ann on users using (email = 'ann')`,
    );
    await expectUndone(on, 'update users set balance = 1', 'truncate posts');
    await expectUndone(on, 'truncate users cascade');
  });

  it('refreshes a materialized view that the test refreshed', async () => {
    await seedShop(on.db);
    await run(on.db, 'create materialized view emails as select email from users');
    await expectUndone(on, 'delete from users', 'refresh materialized view emails');
    expect(await on.db('emails').pluck('email')).to.eql(['ann', 'bob']);
  });

  it('undoes new schemas, types and functions, a replaced function, and even a dropped schema', async () => {
    await seedShop(on.db);
    await auditUsers(on);
    await run(on.db, "comment on column users.email is 'theirs'");
    await expectUndone(
      on,
      "create schema extra; create type mood as enum ('ok'); create table extra.t (m mood); create sequence s",
      'create or replace function jot() returns trigger language plpgsql as $$ begin return null; end $$',
      'alter table users disable trigger on_insert; grant select on users to public',
      "comment on table users is 'mine'",
    );
    await expectUndone(on, 'drop schema public cascade');
  });

  it('names a change that it cannot undo, and still restores the rows', async () => {
    await seedShop(on.db);
    await run(on.db, "create type mood as enum ('ok')");
    const changes = ["alter type mood add value 'sad'", 'alter table users drop column email'];
    const error = await rejection(withRestore(on.db, () => run(on.db, ...changes)));
    expect(error.code).to.equal('KNEX_SANDBOX_SCHEMA_CHANGED');
    expect(error.message).to.include('type public.mood was changed').and.include('column order of public.users');
    expect(await withRestore(on.db, () => on.db('users').pluck('email'))).to.eql(['ann', 'bob']);
  });

  it('keeps the rows of a table that it cannot make again, until the table is back', async () => {
    const create = 'create table child () inherits (parent)';
    await run(on.db, 'create table parent (n int)', create, 'insert into child values (1)');
    const error = await rejection(withRestore(on.db, () => run(on.db, 'drop table child')));
    expect(error.message).to.include('table public.child was removed').and.include('The rows of public.child are kept');
    expect((await rejection(withRestore(on.db, () => {}))).code).to.equal('KNEX_SANDBOX_RESTORE_UNFINISHED');
    await run(on.db, create);
    (await warningsOf(() => withRestore(on.db, () => {}))).forEach(takeSavedRows);
    expect(await on.db('child')).to.eql([{ n: 1 }]);
  });

  it('restores after its own connection was cut', async () => {
    await seedShop(on.db);
    const before = await dump(on);
    await withRestore(on.db, async () => {
      await on.db('users').del();
      await run(
        on.db,
        `select pg_terminate_backend(pid) from pg_locks
         where locktype = 'advisory' and database = (select oid from pg_database where datname = current_database())`,
      );
    });
    expect(await dump(on)).to.eql(before);
  });

  it('leaves no large object and no connection once the instance is destroyed', async () => {
    await run(on.db, 'create table big as select md5(n::text) from generate_series(1, 2000) n');
    const count = (db) => db('pg_largeobject_metadata').pluck('oid');
    expect(await withRestore(on.db, () => count(on.db))).to.have.length(2);
    await on.db.destroy();
    expect(await using(on.admin, count)).to.eql([]);
    await onServer('pg', 'drop database ??', [on.name]);
  });

  if (on.superuser) return;
  it('refuses at the start if the user could not get past the foreign keys', async () => {
    await using(on.admin, async (admin) => {
      await seedShop(admin);
      await run(admin, 'grant all on all tables in schema public to public');
    });
    const error = await rejection(withRestore(on.db, () => expect.fail('ran')));
    expect(error.code).to.equal('KNEX_SANDBOX_CANNOT_RESTORE');
    expect(error.message).to.include('public.posts, public.users');
  });
});

describeFresh(['mysql2'], 'withRestore on MySQL', (on) => {
  it('keeps an id of zero, a zero date, a MyISAM table, and routines', async () => {
    await on.db.transaction((trx) =>
      run(
        trx,
        "set @mode = @@sql_mode, sql_mode = 'NO_AUTO_VALUE_ON_ZERO'",
        'create table old (id int auto_increment primary key, day date not null) engine = MyISAM',
        "insert into old values (0, '0000-00-00')",
        "set sql_mode = 'ANSI_QUOTES'",
        'create procedure days() select "day" from "old"',
        'set sql_mode = @mode',
      ),
    );
    await expectUndone(on, 'delete from old', "insert into old (day) values ('2020-01-01')", 'drop procedure days');
  });

  it("puts MariaDB's sequences and types back", async function () {
    if (!(await on.db.raw('select version() as v'))[0][0].v.includes('MariaDB')) this.skip();
    await run(
      on.db,
      'create sequence s',
      'do nextval(s)',
      'create table t (u uuid, i inet6)',
      "insert into t values (uuid(), '::1')",
    );
    const next = async () => (await on.db.raw('select nextval(s) as n'))[0][0].n;
    expect([await withRestore(on.db, next), await withRestore(on.db, next)]).to.eql([2, 2]);
    await expectUndone(on, 'delete from t');
  });

  it("keeps another user's trigger, and says that its definer changed", async () => {
    await seedShop(on.db);
    await using(on.admin, (db) => auditUsers({ ...on, db }, ['insert']));
    const warnings = await warningsOf(() => withRestore(on.db, () => on.db('users').del()));
    expect(warnings.map(({ code }) => code)).to.eql(['KNEX_SANDBOX_DEFINER_CHANGED']);
    await on.db('users').insert({ email: 'cy' });
    expect(await on.db('audit').where('note', 'fired')).to.have.length(1);
  });

  it('writes back more rows than fit in one statement', async () => {
    await run(on.db, 'create table pages (id int primary key, body mediumtext)');
    for (const id of [1, 2, 3]) await run(on.db, `insert into pages values (${id}, repeat('${id}', 200000))`);
    const before = await dump(on);
    await withRestore(on.db, () => on.db('pages').del());
    expect(await dump(on)).to.eql(before);
  });

  it('needs no privilege on routines', async () => {
    await seedShop(on.db);
    const before = await dump(on);
    const limited = { ...on, config: { ...on.config } };
    const dropUser = await addOwner(limited, 'select, insert, update, delete, alter');
    await using(limited.config, (db) => withRestore(db, () => db('users').insert({ email: 'cy' }))).finally(dropUser);
    expect(await dump(on)).to.eql(before);
  });
});

describeFresh(['sqlite3', 'better-sqlite3'], 'withRestore on SQLite', (on) => {
  it('keeps rowids, tables without them, and the user version', async () => {
    await run(
      on.db,
      'create table plain (t text primary key) -- a comment',
      "insert into plain (rowid, t) values (7, 'a')",
      'create table bare (t text primary key) without rowid',
      "insert into bare values ('a')",
    );
    await expectUndone(on, 'delete from plain', "insert into bare values ('b')", 'pragma user_version = 4', 'vacuum');
    expect(await on.db.raw('select plain.rowid, user_version from plain, pragma_user_version')).to.eql([
      { rowid: 7, user_version: 0 },
    ]);
  });

  it('keeps a write between two tests to a table that the first did not touch', async () => {
    await seedShop(on.db);
    await withRestore(on.db, () => on.db('posts').del());
    await on.db('audit').insert({ note: 'between' });
    const before = await dump(on);
    await withRestore(on.db, () => on.db('audit').del());
    expect(await dump(on)).to.eql(before);
  });

  it('restores a full-text index', async () => {
    await run(on.db, 'create virtual table docs using fts5 (body)', "insert into docs values ('old words')");
    const find = (word) => on.db('docs').whereRaw('docs match ?', [word]).pluck('body');
    for (const write of ["update docs set body = 'new words'", 'drop table docs']) {
      await expectUndone(on, write);
      expect([await find('words'), await find('new')]).to.eql([['old words'], []]);
    }
  });

  it('covers a database that was attached before the test, and leaves alone one that the test attaches', async () => {
    const attach = (name) =>
      on.db.raw('attach ? as ??', [path.join(path.dirname(on.config.connection.filename), `${name}_test.db`), name]);
    await attach('early');
    await run(on.db, 'create table early.t (n)', 'insert into early.t values (1)');
    await withRestore(on.db, async () => {
      await attach('late');
      await run(on.db, 'drop table early.t', 'create table late.t (n)');
    });
    expect([await on.db('early.t'), await on.db('late.t')]).to.eql([[{ n: 1 }], []]);
  });

  it("fires no temporary trigger, and leaves the connection's foreign keys on", async () => {
    await seedShop(on.db);
    await run(on.db, "create temp trigger jot after insert on users begin insert into audit values ('fired'); end");
    await expectUndone(on, 'delete from users');
    expect(await on.db('sqlite_temp_master').pluck('name')).to.eql(['jot']);
    expect(await on.db.raw('pragma foreign_keys')).to.eql([{ foreign_keys: 1 }]);
  });
});
