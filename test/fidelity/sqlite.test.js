const { expect } = require('chai');
const knex2 = require('knex2');
const { withRollback } = require('knex-sandbox');
const { outcome, script, undone } = require('../support/application');
const { using } = require('../support/databases');
const { fidelityOf } = require('../support/fidelity');
const { describeLibrary, lines, log } = require('../support/library');

const insert = (line) => `insert into log (line) values ('${line}')`;

describeLibrary(['sqlite3', 'better-sqlite3'], 'as with real commits: SQLite', (on) => {
  const { same, reported } = fidelityOf(on);

  same('every spelling of transaction control', (db) =>
    script(
      db,
      'begin immediate transaction',
      insert('a'),
      'end transaction',
      'begin exclusive',
      insert('b'),
      'rollback transaction',
      'savepoint [outer]',
      insert('c'),
      "savepoint 'inner'",
      insert('d'),
      'rollback transaction to savepoint `inner`',
      'release "outer"',
      'rollback',
    ),
  );

  same('deferred keys are checked at commit, which may be tried again', (db) =>
    script(
      db,
      'begin',
      'insert into holds values (99)',
      'commit',
      "insert into members (id, name) values (99, 'cy')",
      'commit',
      'insert into holds values (98)',
      'insert into holds values (null), (97)',
      'insert into holds values (2)',
      'delete from members where id = 99',
      'savepoint a',
      'insert into holds values (96)',
      'release a',
      'rollback',
    ),
  );

  same('defer_foreign_keys ends with its transaction', (db) =>
    script(
      db,
      'begin',
      'pragma defer_foreign_keys = on',
      'insert into loans (member_id) values (99)',
      'commit',
      'delete from loans where member_id = 99',
      'commit',
      'insert into loans (member_id) values (99)',
      'pragma defer_foreign_keys = on',
      'begin',
      'insert into loans (member_id) values (99)',
      'rollback',
    ),
  );

  same('foreign keys switched off and on', async (db) => [
    await script(
      db,
      insert('a'),
      'pragma foreign_keys = off',
      'insert into loans (member_id) values (99)',
      'insert into holds values (99)',
    ),
    await db.raw('pragma foreign_keys'),
    await script(
      db,
      'PRAGMA foreign_keys(1)',
      'insert into loans (member_id) values (98)',
      'insert into holds values (1)',
      'begin',
      'pragma foreign_keys = 0',
      'insert into loans (member_id) values (97)',
      'commit',
    ),
  ]);

  const keysOff = () => ({ pool: {} });
  same(
    'foreign keys switched on before any write',
    (db) => script(db, 'pragma foreign_keys = on', 'insert into loans (member_id) values (99)'),
    keysOff,
  );

  same('rebuilding a table that has no children', async (db) => {
    await db.schema.alterTable('loans', (table) => table.string('due'));
    await db.schema.alterTable('loans', (table) => table.dropColumn('due'));
    return outcome(db('loans').insert({ member_id: 99 }));
  });

  same('a trigger whose body has semicolons', (db) =>
    script(
      db,
      `create trigger echo after update on loans begin ${insert('a')}; ${insert('b')}; end`,
      "update loans set book = 'x'",
      'drop trigger echo',
    ),
  );

  same('a statement that is sent again, with other values and after a schema change', async (db) => {
    const ids = await Promise.all([7, 8].map((id) => db('members').insert({ id, name: `m${id}` })));
    const read = () => outcome(db('extra')).then(async (result) => (result === 'ok' ? db('extra') : result));
    const seen = [await read()];
    for (const sql of ['create table extra as select 1 as a', 'alter table extra add b', 'drop table extra'])
      seen.push(await db.raw(sql).then(read));
    return [
      ids,
      await outcome(db('members').insert({ id: 9, name: 'ada' })),
      await db('members').insert({ id: 9, name: 'cy' }),
      seen,
    ];
  });

  same('OR FAIL keeps the rows before the failure', (db) =>
    outcome(db.raw("insert or fail into members (name) values ('cy'), ('ada')")),
  );

  same('deferred keys of every shape, in an attached database', async (db) =>
    script(
      db,
      "attach ':memory:' as other",
      'create table other.parents (a, b, note, primary key (a, b)) without rowid',
      `create table other.children (id primary key, a, b,
        foreign key (a, b) references parents deferrable initially deferred) without rowid`,
      'create table other.pets (a, b, foreign key (a, b) references parents (a, b) deferrable initially deferred)',
      'create table other.orders (a)',
      'create trigger other.adopt after insert on orders begin insert into pets values (new.a, new.a); end',
      'insert into parents values (1, 1, null)',
      'insert into children values (1, 1, 1)',
      'insert into children values (2, 1, 2)',
      'insert into children values (3, null, 2)',
      'insert into pets values (1, 1)',
      'insert into pets values (2, 1)',
      'insert into orders values (1)',
      'insert into orders values (2)',
      "update parents set note = 'x' where a = 1",
      'update parents set (note, b) = (null, 2)',
      'update pets set a = 5',
      'insert into children values (1, 1, 1) on conflict (id) do update set b = 9',
      'insert or fail into children values (7, 7, 7), (1, 1, 1)',
      'drop table parents',
    ),
  );

  same('deferred keys behind a replace, and beside a key that is unfit', (db) =>
    script(
      db,
      'create temp table parents (id primary key, name unique on conflict replace)',
      'create temp table children (id references parents deferrable initially deferred)',
      'create temp table unfit (id references children (id) deferrable initially deferred)',
      "insert into parents values (1, 'a')",
      'insert into holds values (1), (2)',
      'drop table unfit',
      'insert into children values (1)',
      "insert into parents values (2, 'a')",
      "replace into members (id, name) values (9, 'ben')",
    ),
  );

  same('the same select, after a change of schema and with other options', async (db) => {
    const first = (options = {}) =>
      outcome(db('shelves')).then(async (result) => [result, await db('members').options(options).first()]);
    const seen = [await first(), await first({ safeIntegers: true }), await first()];
    await db.raw('create table shelves as select 1 as a');
    seen.push(await db('shelves'));
    await db.raw('alter table shelves add column b');
    seen.push(await db('shelves'));
    await db.raw('drop table shelves');
    return [seen, await first()];
  });

  it("does not blame a statement for an open transaction's violation", () =>
    using({ ...on.config, pool: { ...on.config.pool, max: 2 } }, (db) =>
      withRollback(db, async () => {
        await db('holds').insert({ member_id: 1 });
        const trx = await db.transaction();
        await trx('holds').insert({ member_id: 99 });
        expect(await outcome(db('holds').insert([{ member_id: 1 }, { member_id: 2 }]))).to.equal('ok');
        await trx('members').insert({ id: 99, name: 'cy' });
        await trx.commit();
      }),
    ));

  same('with foreign keys off, an update that renumbers no parent', (db) =>
    script(
      db,
      'create temp table parents (id primary key, note)',
      'create temp table children (id references parents on update cascade)',
      'insert into parents values (1, null)',
      'insert into children values (1)',
      'pragma foreign_keys = off',
      "update parents set note = 'x' where id = 1",
    ),
  );
  reported('with foreign keys off, a cascade behind a trigger', 'FOREIGN_KEY_PRAGMA', (db) =>
    script(
      db,
      'create trigger purge after insert on log begin delete from members; end',
      'pragma foreign_keys = off',
      insert('a'),
    ),
  );
  reported('with foreign keys off, a parent table that is missing', 'FOREIGN_KEY_PRAGMA', (db) =>
    script(db, 'pragma foreign_keys = off', 'create table early (id references late)', 'insert into early values (1)'),
  );

  same('rebuilding a parent whose children restrict, are deferred, or cascade from nothing', async (db) => {
    await db.raw('create table shelves (id integer primary key, note text, spare text)');
    const actions = ['on delete restrict', 'deferrable initially deferred', 'on delete set null'];
    await db.raw(
      `create table books (${actions.map((action, index) => `shelf${index} references shelves ${action}`)})`,
    );
    await db('shelves').insert({ id: 1 });
    await db('books').insert({ shelf0: 1, shelf1: 1 });
    await db.schema.alterTable('shelves', (table) => table.dropColumn('spare'));
    const books = await db('books');
    const broken = ['insert into books (shelf0) values (9)', 'insert into books (shelf1) values (9)'];
    return [books, await script(db, ...broken, 'drop table books', 'drop table shelves')];
  });

  it('rebuilds tables under knex 2', async () => {
    const db = knex2(on.config);
    const rebuild = (name, column) =>
      outcome(
        withRollback(db, () => db.schema.alterTable(name, (table) => table.dropColumn(column)), { strict: true }),
      );
    try {
      expect([await rebuild('loans', 'book'), await rebuild('members', 'name')]).to.eql([
        'ok',
        'failed: KNEX_SANDBOX_FOREIGN_KEY_PRAGMA',
      ]);
    } finally {
      await db.destroy();
    }
  });

  same('the pragmas that applications set at start-up', async (db) => {
    await log(db, 'a');
    const answers = [];
    for (const setting of ['journal_mode = WAL', 'synchronous = NORMAL', 'temp_store = 2', 'busy_timeout = 70']) {
      answers.push(await db.raw(`pragma ${setting}`), await db.raw(`pragma ${setting.split(' ')[0]}`));
    }
    answers.push(await db.raw('pragma journal_mode = nonsense'), await db.raw('pragma journal_mode = delete'));
    return answers.filter(Array.isArray);
  });

  it('rolls back where the journal is off', () =>
    using(on.config, async (db) => {
      const work = async () => {
        await db.raw('pragma journal_mode = off');
        await log(db, 'a');
        await undone(db, (trx) => trx.raw('insert into log (line) select zeroblob(200000) from members'));
        return lines(db);
      };
      await db.raw('pragma cache_size = 1');
      expect(await withRollback(db, work)).to.eql(['a']);
      const mode = await db.raw('pragma journal_mode = off');
      expect(await withRollback(db, work)).to.eql(['a']);
      expect([await lines(db), await db.raw('pragma journal_mode')]).to.eql([[], mode]);
    }));

  it('detaches what a test attached, also inside a scope that goes on', async () => {
    const attach = () => script(on.db, "attach ':memory:' as other", 'create table other.extra (a)');
    const attached = async () => (await on.db.raw('pragma database_list')).map(({ name }) => name);
    for (let test = 0; test < 2; test++) expect(await withRollback(on.db, attach)).to.eql(['ok', 'ok']);
    await withRollback(on.db, async () => {
      await log(on.db, 'suite');
      expect(await withRollback(attach)).to.eql(['ok', 'ok']);
      expect(await outcome(withRollback(attach))).to.equal('failed: KNEX_SANDBOX_NEEDS_REAL_COMMIT');
    });
    expect(await attached()).not.to.include('other');
  });

  it('checks deferred keys under safeIntegers', () =>
    using({ ...on.config, connection: { ...on.config.connection, options: { safeIntegers: true } } }, async (db) => {
      const work = () => script(db, 'insert into holds values (1)', 'insert into holds values (99)');
      expect(String(await withRollback(db, work))).to.match(/^ok,failed: SQLITE_CONSTRAINT/);
    }));

  reported('a checkpoint', 'NEEDS_REAL_COMMIT', (db) => script(db, insert('a'), 'pragma wal_checkpoint'));
  reported('rebuilding a table whose children cascade', 'FOREIGN_KEY_PRAGMA', (db) =>
    db.schema.alterTable('members', (table) => table.setNullable('credit')),
  );
  reported('VACUUM', 'NEEDS_REAL_COMMIT', (db) => outcome(db.raw('vacuum')));

  reported('a conflict that rolls back', 'TRANSACTION_LOST', async (db) => {
    await outcome(db.raw("insert or rollback into members (name) values ('ada')"));
    expect(await outcome(log(db, 'after'))).to.equal('failed: KNEX_SANDBOX_TRANSACTION_LOST');
  });

  it('keeps a database in memory when its transaction is lost', () =>
    using({ ...on.config, connection: { filename: ':memory:' } }, async (db) => {
      await db.raw('create table log (line unique on conflict rollback)');
      const twice = withRollback(db, () => log(db, 'a').then(() => outcome(log(db, 'a'))));
      expect(await outcome(twice)).to.equal('failed: KNEX_SANDBOX_TRANSACTION_LOST');
      expect(await withRollback(db, () => log(db, 'b').then(() => lines(db)))).to.eql(['b']);
      expect(await lines(db)).to.eql([]);
    }));

  it('puts pragmas back', async () => {
    await withRollback(on.db, () =>
      script(
        on.db,
        'pragma foreign_keys = off',
        'pragma user_version = 3',
        '/* c */ pragma main.query_only = on',
        'pragma case_sensitive_like = on',
      ),
    );
    expect([await on.db.raw('pragma user_version'), await on.db.raw('pragma query_only')]).to.eql([
      [{ user_version: 0 }],
      [{ query_only: 0 }],
    ]);
    expect(await on.db.raw("select 'a' like 'A' as same")).to.eql([{ same: 1 }]);
    expect(await outcome(withRollback(on.db, () => on.db('loans').insert({ member_id: 99 })))).to.match(
      /SQLITE_CONSTRAINT/,
    );
  });
});
