const { expect } = require('chai');
const knex = require('knex');
const { readSql } = require('../../dist/sql/read-sql');

const CLIENTS = { postgres: 'pg', mysql: 'mysql2', sqlite: 'sqlite3' };

/** The tables in order, with `!` after each that is written. */
function tablesIn(sql, engine) {
  const [{ tables, written }] = readSql(sql, engine);
  expect(tables).to.include.members(written);
  return tables.map((table) => (written.includes(table) ? `${table}!` : table)).join(' ');
}

const joinPosts = ['posts', 'posts.user_id', 'users.id'];
const BUILDERS = [
  ['users', (db) => db('users').where({ from: 1 }).orderBy(['a', 'b']).limit(1).offset(2)],
  ['app.users', (db) => db('users').withSchema('app')],
  ['Users', (db) => db({ u: 'Users' })],
  ['users posts', (db) => db({ u: 'users', p: 'posts' }).groupBy('a', 'b')],
  [
    'users posts tags',
    (db) =>
      db('users')
        .leftJoin(...joinPosts)
        .crossJoin('tags'),
  ],
  ['users posts', (db) => db('users').join('posts', (on) => on.using(['id', 'kind']))],
  ['posts users', (db) => db('users').select(db('posts').count().as('n'), 'id')],
  ['posts users', (db) => db.from(db('posts').as('p')).join('users', 'a', 'b')],
  ['users posts tags', (db) => db('users').whereIn('id', db('posts').select('id')).whereExists(db('tags'))],
  ['users posts', (db) => db('users').union([db('posts')], true)],
  ['users', (db) => db('users').rowNumber('n', 'a', 'b').distinct('a', 'b')],
  ['posts users', (db) => db.with('a', ['x', 'y'], db('posts')).with('b', db('a')).from('b').join('users', 'a', 'b')],
  ['posts', (db) => db.withRecursive('t', db('posts').unionAll(db('t'))).from('t')],
  ['users!', (db) => db('users').insert([{ a: 1, b: 2 }, { a: 3 }])],
  ['users!', (db) => db('users').insert({})],
  ['users! posts', (db) => db('users').insert(db('posts').select('a', 'b'))],
  ['users!', (db) => db('users').insert({ a: 1, b: 2 }).onConflict(['a', 'b']).merge().returning(['a', 'b'])],
  ['users!', (db) => db('users').insert({ a: 1 }).onConflict('a').ignore()],
  ['users! posts', (db) => db('users').update({ a: db('posts').max('a'), b: 2 }, ['a', 'b'])],
  ['posts users!', (db) => db.with('p', db('posts')).from('users').whereIn('id', db('p')).del()],
  ['users!', (db) => db('users as u').increment('a')],
  ['users!', (db) => db('users').del(['a', 'b'])],
  [
    'users! posts',
    (db) =>
      db('users')
        .join(...joinPosts)
        .del(),
  ],
  ['users!', (db) => db('users').truncate()],
  ['users', (db) => db('users').forUpdate('users', 'other').skipLocked(), ['postgres', 'mysql']],
  ['users! posts', (db) => db('users').update({ a: 1, b: 2 }).updateFrom('posts'), ['postgres']],
  ['users! posts tags', (db) => db('users').using(['posts', 'tags']).del(), ['postgres']],
  ['users', (db) => db.from('users', { only: true }).distinctOn('a', 'b'), ['postgres']],
  ['posts!', (db) => db.with('gone', db('posts').del().returning('*')).from('gone'), ['postgres']],
  ['posts', (db) => db.withNotMaterialized('p', db('posts')).from('p'), ['postgres', 'sqlite']],
  [
    'users! posts',
    (db) =>
      db('users')
        .join(...joinPosts)
        .update({ 'users.a': 1 }),
    ['mysql'],
  ],
  [
    'users! posts!',
    (db) =>
      db('users')
        .join(...joinPosts)
        .update({ a: 1 }),
    ['mysql'],
  ],
  ['users!', (db) => db('users').upsert({ a: 1 }), ['mysql']],
  ['users', (db) => db('users').columnInfo(), ['sqlite']],
  [
    'posts! users',
    (db) =>
      db.schema.createTable('posts', (table) => {
        table.increments();
        table.integer('user_id').comment('from x').references('users.id').onDelete('set null').onUpdate('cascade');
        table.enum('kind', ['a', 'b']).index();
        table.unique(['user_id', 'kind']);
        table.comment('join y');
      }),
  ],
  ['app.posts!', (db) => db.schema.withSchema('app').createTableIfNotExists('posts', (table) => table.text('a'))],
  ['copy! users', (db) => db.schema.createTableLike('copy', 'users')],
  ['users!', (db) => db.schema.alterTable('users', (table) => [table.text('a'), table.text('b')])],
  ['users! people!', (db) => db.schema.renameTable('users', 'people')],
  ['users!', (db) => db.schema.dropTableIfExists('users')],
  [
    'rich! users',
    (db) => db.schema.createViewOrReplace('rich', (view) => [view.columns(['a', 'b']), view.as(db('users'))]),
  ],
  ['rich!', (db) => db.schema.dropViewIfExists('rich')],
  ['users', (db) => db.schema.hasColumn('users', 'a'), ['mysql', 'sqlite']],
  ['users!', (db) => db.schema.table('users', (table) => table.dropColumns('a', 'b')), ['postgres', 'mysql']],
  ['users!', (db) => db.schema.table('users', (table) => table.renameColumn('a', 'b')), ['postgres', 'sqlite']],
  ['users!', (db) => db.schema.table('users', (table) => table.dropIndex('a')), ['mysql']],
  ['rich!', (db) => db.schema.refreshMaterializedView('rich', true), ['postgres']],
];

const TEXTS = {
  postgres: [
    ['users', 'SELECT * FROM Users'],
    ['t', 'select update, delete, insert, replace, set, t.from, t.join, 1 as from, 2 as table, x from t'],
    ['t', 'select (update), (delete), f(insert, merge) from t order by update, delete'],
    ['t!', 'update t set update = 1, delete = 2, set = 3'],
    ['t!', 'insert into t (insert, update, delete) values (1, 2, 3), (4, 5, 6)'],
    ['replace fail quick', 'select * from replace, fail join quick on true'],
    ['a b c', 'select * from a join b on change = add and a.x && array[y, z], c'],
    ['t', 'select extract(year from d), substring(a from b for c), a is not distinct from b from t'],
    ['t', 'select * from generate_series(1, n) g, rows from (f(a), g(b)) r, t, unnest(a) with ordinality as u(a, b)'],
    ['a b c', 'select * from ((a join b using (id)) left join lateral (select x, y from c) d on true)'],
    ['t', 'select * from (values (1, 2), (3, 4)) v (a, b), t window w as (order by a), x as (order by b)'],
    ['users', 'with users as (select * from users) select * from users'],
    ['x', 'select * from (with x as (select 1) select * from x) y, x'],
    ['app.x', 'with x as (select 1) select * from app.x, x'],
    ['x!', 'with x as (select 1) update x set a = 1'],
    ['t', 'with recursive a as (select * from b), b as (select * from t) select * from a'],
    [
      't u!',
      'with recursive a as (table t) search depth first by x, y set o cycle x set c using p, b as (table a) delete from u using b',
    ],
    ['a! b! c!', 'with x as (delete from a returning *), y as (update b set n = 1) insert into c select * from x'],
    ['t! s', 'insert into t select * from s on conflict (a, b) do update set a = 1, b = 2 returning a, b'],
    [
      't! s',
      'merge into t using s on a = b when matched then update set a = 1, b = 2 when not matched then insert values (1)',
    ],
    ['t! s', 'delete from only t using (select * from s) x where a = b'],
    ['t! s', 'update only t as x set (a, b) = (1, 2), c.d = 3 from s'],
    ['t! s', 'select a, b into temp t from s'],
    ['a! b!', 'truncate table only a, b restart identity cascade'],
    ['a b', 'lock table a, b in access exclusive mode'],
    ['t!', 'copy t (a, b) from stdin'],
    ['t', 'copy t to stdout'],
    ['t', 'copy (select * from t) to stdout'],
    ['t', 'explain update t set a = 1'],
    ['t!', 'explain (analyze, buffers) update t set a = 1'],
    ['t! s', 'create unlogged table t as with x as (select * from s) select * from x'],
    ['t! a b', 'create table t (x int check (y like z), update int) inherits (a, b)'],
    ['t! s', 'create table t partition of s for values from (1) to (2)'],
    ['t!', 'create unique index concurrently if not exists i on only t using gin (a, b)'],
    ['t!', 'create trigger g after insert or update of a, b on t for each row execute function f()'],
    ['t!', 'alter table if exists t alter a type int using a::int, drop b'],
    ['a! b!', 'drop materialized view if exists a, b cascade'],
    ['', 'create function f() returns table (a int) as $$ delete from t $$ language sql'],
    ['', 'revoke select on all tables in schema app from bob'],
    ['', 'fetch 10 from cursor_name'],
  ],
  mysql: [
    ['Users 2fa_codes', 'select * from Users, 2fa_codes'],
    ['', 'select @from, replace(a, b, c), insert(a, 1, 2, b) from dual'],
    [
      'a b c',
      'select straight_join x from a use index for join (i) straight_join b force index for order by (i, j), c',
    ],
    ['t', "select a into outfile 'f' from t"],
    ['t', 'select a, b from t into @a, @b'],
    ['t!', 'insert low_priority ignore t set a = 1, b = 2'],
    ['t! s', 'insert into t select * from s on duplicate key update a = values(a), b = 2'],
    ['users posts!', 'update ignore users u, posts as p set p.a = u.a, p.b = 1 order by a, b'],
    ['a! b! c', 'update (a join b on x = y) join c using (id) set a.x = 1, b.x = 2'],
    ['a! b', 'update a join (select * from b) d on x = y set n = 1'],
    ['users! posts! tags', 'delete quick u, p.* from users u join posts p using (id) join tags t'],
    ['users! posts', 'delete from u using users as u join posts using (id)'],
    ['app.users!', 'delete users from app.users'],
    ['t!', 'delete from t order by a, b limit 1'],
    ['a! b! c! d!', 'rename table a to b, c to d'],
    ['a b', 'lock tables a read, b as x write'],
    ['t!', "load data local infile 'f' replace into table t (a, b)"],
    ['v! t', 'create algorithm = merge definer = user@localhost sql security invoker view v as select * from t'],
    ['t!', 'set statement max_statement_time = 1 for update t set a = 1'],
    ['t', 'show full fields from t where field = ?'],
    ['t', 'describe t'],
    ['t!', '/*!40000 delete from t */'],
  ],
  sqlite: [
    ['my table', 'select * from [my table] indexed by i'],
    ['t!', 'insert or replace into t default values'],
    ['t! s', 'update or ignore t set a = 1 from s'],
    ['', 'with n(i) as (select 1 union all select i + 1 from n) select * from n, json_each(?)'],
    ['t', "pragma main.table_info('t')"],
    ['', 'pragma foreign_keys = on'],
    ['t!', 'create virtual table t using fts5(a, b)'],
  ],
};

for (const [engine, client] of Object.entries(CLIENTS)) {
  describe(`the tables of a statement (${engine})`, () => {
    const db = knex({ client, useNullAsDefault: true, log: { warn() {} } });

    for (const [expected, build, engines = [engine]] of BUILDERS) {
      if (!engines.includes(engine)) continue;
      const texts = [build(db).toSQL()].flat().map(({ sql }) => sql);
      it(texts[0].slice(0, 100), () => {
        const found = texts.flatMap((sql) => tablesIn(sql, engine).split(' '));
        expect([...new Set(found)].join(' ')).to.equal(expected);
      });
    }

    for (const [expected, sql] of TEXTS[engine]) it(sql, () => expect(tablesIn(sql, engine)).to.equal(expected));
  });
}
