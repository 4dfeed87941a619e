const { expect } = require('chai');
const { onServer } = require('../support/databases');
const { describeProject } = require('./project');

const migrationOf = (statements) => `for (const sql of ${JSON.stringify(statements)}) await knex.raw(sql);`;

describeProject(['mysql2', 'mysql', 'mariadb'], "a worker's copy", (on) => {
  const SCHEMA = [
    'create table `odd ``name.x` (id int primary key)',
    `create table a (
       id bigint auto_increment primary key, b_id int, doubled bigint as (b_id * 2) stored, big decimal(30, 10),
       bytes varbinary(4), at datetime(6), note varchar(20) charset utf8mb4 default 'why?', hidden int /*M! invisible */
     ) comment 'AUTO_INCREMENT=5'`,
    'create table b (id int primary key, a_id bigint, foreign key (a_id) references a (id) on delete cascade)',
    'alter table a add foreign key (b_id) references b (id)',
    'create table log (entry varchar(20)) engine = MyISAM',
    "create trigger second before insert on b for each row insert into log values ('second')",
    "create trigger first before insert on b for each row precedes second insert into log values ('first')",
    'create function twice(n int) returns int deterministic return n * 2',
    "create procedure note() begin insert into log values ('a;b'); end",
    'create view z_inner as select twice(id) as n from b',
    'create view a_outer as select n from z_inner',
    "create event never on schedule at '2037-01-01' disable do delete from log",
    "insert into a (id, big, bytes, at, hidden) values (9007199254740993, 12345678901234567890.0123456789, x'00ff', '2020-01-01 00:00:00.123456', 7)",
    'insert into b values (1, 9007199254740993)',
    'update a set b_id = 1',
    "insert into users values (50, 'zero')",
    'update users set id = 0',
  ];

  // Serialised into the worker, so it closes over nothing.
  const observe = async (db) => {
    const rows = async (sql) => [...(await db.raw(sql))[0]].map((row) => Object.values(row).join());
    const seen = {
      a: await rows("select concat_ws('|', id, doubled, big, hex(bytes), at, note, hidden) from a"),
      users: await rows('select id from users order by id'),
      view: await rows('select n from a_outer'),
      logAtFirst: await rows('select * from log'),
      events: await rows('select event_name from information_schema.events where event_schema = database()'),
      nextId: Number((await db('users').insert({ email: 'next' }))[0]),
    };
    await db('log').del();
    await db('b').insert({ id: 2 });
    await db.raw('call note()');
    seen.log = await rows('select * from log');
    seen.view2 = await rows('select n from a_outer order by n');
    seen.orphan = await db('b')
      .insert({ id: 3, a_id: 5 })
      .catch((error) => error.errno);
    // The next worker gets this database, and must see none of it.
    await db.raw('alter table a drop column hidden');
    await db.raw('drop trigger first');
    await db.raw('create or replace view a_outer as select 0 as n');
    await db.raw('create trigger extra before insert on users for each row set new.id = 999');
    return seen;
  };

  it('has every kind of object and exact values, both when new and when it is a leftover', async () => {
    on.project.migration('2_all', migrationOf(SCHEMA));
    on.project.config.connection.supportBigNumbers = true;
    const expected = {
      a: ['9007199254740993|2|12345678901234567890.0123456789|00FF|2020-01-01 00:00:00.123456|why?|7'],
      users: ['0', '51'],
      view: ['2'],
      logAtFirst: ['first', 'second'],
      events: ['never'],
      nextId: 52,
      log: ['first', 'second', 'a;b'],
      view2: ['2', '4'],
      orphan: 1452,
    };
    const first = await on.project.run(observe);
    expect(first.value).to.deep.equal(expected);
    expect(await on.project.run(observe)).to.deep.equal(first);
  });

  it("has MariaDB's sequences as its own", async function () {
    const { project } = on;
    const { value: version } = await project.run(async (db) => (await db.raw('select version() as v'))[0][0].v);
    if (!version.includes('MariaDB')) this.skip();
    const table = 'create table tickets (id int default nextval(numbers), note int)';
    project.migration(
      '2_sequence',
      migrationOf(['create sequence numbers nocache', table, 'insert into tickets () values ()']),
    );
    const insert = (db) =>
      db('tickets')
        .insert({ note: 1 })
        .then(() => db('tickets').pluck('id'));
    expect((await project.run(insert)).value).to.deep.equal([1, 2]);
    expect((await project.run(insert)).value).to.deep.equal([1, 2]);
  });

  it("has the collation of the config's database, which is left alone", async () => {
    const { project } = on;
    await project.plant(project.label);
    await project.inspect(project.label, (db) => db.raw('alter database collate latin1_german1_ci'));
    const { value } = await project.run(async (db) => (await db.raw('select @@collation_database as c'))[0][0].c);
    expect(value).to.equal('latin1_german1_ci');
    expect(await project.inspect(project.label, (db) => db.schema.hasTable('users'))).to.equal(false);
  });
});

describeProject(['pg'], "a worker's copy", (on) => {
  it('has the settings that a migration gave the database', async () => {
    const alter = (setting) =>
      `do $$ begin execute format('alter database %I set ${setting}', current_database()); end $$`;
    on.project.migration('2_settings', migrationOf([alter('search_path = public, "Other"'), alter('app.mode = test')]));
    const { value } = await on.project.run(
      async (db) =>
        (await db.raw("select current_setting('search_path') as path, current_setting('app.mode') as mode")).rows,
    );
    expect(value).to.deep.equal([{ path: 'public, "Other"', mode: 'test' }]);
  });

  it("has the ICU collation of the config's database, even if the template was made without", async function () {
    const { project } = on;
    const { rows } = await onServer('pg', 'show server_version_num');
    if (Number(rows[0].server_version_num) < 150000) this.skip();
    const sorted = async (db) =>
      (await db.raw("select string_agg(x, '' order by x) as s from unnest(array['a', 'B', '10', '9']) x")).rows[0].s;
    expect((await project.run(sorted)).value).to.match(/^109/);
    await onServer(
      'pg',
      `create database ${project.label} template template0 encoding 'utf8' locale_provider icu icu_locale 'en-u-kn'`,
    );
    expect((await project.run(sorted)).value).to.equal('910aB');
    await project.run(sorted);
    expect(project.runs).to.equal(2);
  });

  it('has the schemas that the migration log and the search path need', async () => {
    const { config } = on.project;
    const { value } = await on.project.run(
      (db) =>
        db('pg_tables').whereIn('tablename', ['users', 'knex_migrations']).orderBy('tablename').pluck('schemaname'),
      { ...config, searchPath: ['My App'], migrations: { ...config.migrations, schemaName: 'Log' } },
    );
    expect(value).to.deep.equal(['Log', 'My App']);
  });
});

describeProject(['sqlite3', 'better-sqlite3'], "a worker's copy", (on) => {
  it('has everything from a template in WAL mode, and for a config in memory', async () => {
    const { project } = on;
    project.write('seeds/a.js', "exports.seed = (knex) => knex.raw('pragma journal_mode = wal');");
    const { name, value } = await project.run(undefined, { ...project.config, connection: ':memory:' });
    // So that the project's clean-up finds databases that are not named after it.
    project.label = name.replace(/_w1$/, '');
    expect(value).to.deep.equal(['seed@example.com']);
  });
});
