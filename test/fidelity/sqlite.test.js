const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { outcome, script } = require('../support/application');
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

  same('OR FAIL keeps the rows before the failure', (db) =>
    outcome(db.raw("insert or fail into members (name) values ('cy'), ('ada')")),
  );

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
      script(on.db, 'pragma foreign_keys = off', 'pragma user_version = 3', 'pragma query_only = on'),
    );
    expect([await on.db.raw('pragma user_version'), await on.db.raw('pragma query_only')]).to.eql([
      [{ user_version: 0 }],
      [{ query_only: 0 }],
    ]);
    expect(await outcome(withRollback(on.db, () => on.db('loans').insert({ member_id: 99 })))).to.match(
      /SQLITE_CONSTRAINT/,
    );
  });
});
