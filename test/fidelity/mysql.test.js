const { expect } = require('chai');
const { withoutScope, withRollback } = require('knex-sandbox');
const { gate, outcome, script } = require('../support/application');
const { fidelityOf } = require('../support/fidelity');
const { committed, describeLibrary, lines, log } = require('../support/library');
const { rejection } = require('../support/rejection');

const insert = (line) => `insert into log (line) values ('${line}')`;

describeLibrary(['mysql2', 'mysql', 'mariadb'], 'as with real commits: MySQL', (on) => {
  const { same, reported } = fidelityOf(on);

  before(async () => {
    await on.db.raw(`create procedure commits() begin ${insert('inside')}; commit; end`);
    await on.db.raw(`create procedure jot() begin if 1 then ${insert('inside')}; end if; select 1 as one; end`);
    await on.db.raw('create table legacy (a int) engine = MyISAM');
  });

  same('every spelling of transaction control', (db) =>
    script(
      db,
      'start transaction with consistent snapshot, read write',
      insert('a'),
      'commit work and chain',
      insert('b'),
      '# why\nrollback work and no chain no release',
      '/*!40101 begin work */',
      insert('c'),
      'set transaction read only',
      '/*! commit */',
      'set transaction read only',
      'begin',
      insert('d'),
      'commit',
      'savepoint a',
      'rollback to a',
    ),
  );

  same('autocommit', (db) =>
    script(
      db,
      'set autocommit = 0',
      insert('gone'),
      'rollback',
      insert('kept'),
      'commit',
      insert('also kept'),
      'SET @@session.autocommit = ON',
      'rollback',
    ),
  );

  same('procedures, temporary tables and statements that only look like DDL', async (db) => [
    await script(
      db,
      'call jot()',
      'create temporary table scratch (a int)',
      'insert into scratch values (1)',
      'drop temporary table scratch',
      'unlock tables',
      'select truncate(1.5, 0)',
    ),
  ]);

  const committing = [
    'truncate log',
    'create table extra (a int)',
    'alter table log add x int',
    'drop table log',
    'rename table log to old',
    'create index i on log (line)',
    'create view v as select 1',
    'lock tables log write',
    'analyze table log',
    'optimize table log',
    'check table log',
    'repair table log',
    'flush tables log',
    '/* c */ /*!50001 DROP TABLE log */',
    'drop procedure jot',
    'call commits()',
    "execute immediate 'truncate log'",
  ];
  for (const sql of committing)
    reported(sql, 'IMPLICIT_COMMIT', (db) => log(db, 'before').then(() => outcome(db.raw(sql))));

  reported('XA', 'NEEDS_REAL_COMMIT', (db) => db.raw("xa start 'x'"));
  reported('a table that cannot roll back', 'NOT_TRANSACTIONAL', (db) => outcome(db('legacy').insert({ a: 1 })));

  it('keeps a password out of the report', async () => {
    const error = await rejection(
      withRollback(on.db, () => on.db.raw('create user ?? identified by ?', [on.name, 'hunter2'])),
    );
    const inline = await rejection(
      withRollback(on.db, () => on.db.raw(`set password for ${on.name} = password('hunter2')`)),
    );
    expect([error.code, inline.code]).to.eql(['KNEX_SANDBOX_IMPLICIT_COMMIT', 'KNEX_SANDBOX_IMPLICIT_COMMIT']);
    expect(error.stack + error.message + inline.stack).not.to.contain('hunter2');
  });

  it('puts back what a rollback leaves in the session', async () => {
    const state = async () =>
      String(
        (
          await on.db.raw("select concat_ws(' ', @@foreign_key_checks, @@time_zone, @note, is_free_lock(?)) as state", [
            on.name,
          ])
        )[0][0].state,
      );
    const before = await withRollback(on.db, state);
    const change = () =>
      script(
        on.db,
        "set foreign_key_checks = 0, @@time_zone = '+03:00', @note := 1",
        `do get_lock('${on.name}', 0)`,
        'create temporary table scratch (a int)',
      );
    expect(await withRollback(on.db, change)).to.eql(['ok', 'ok', 'ok']);
    expect(await withRollback(on.db, state)).to.equal(before);
    expect(await withRollback(on.db, change)).to.eql(['ok', 'ok', 'ok']);
  });

  it('sees what another connection commits', () =>
    withRollback(on.db, async () => {
      await lines(on.db);
      await withoutScope(() => log(on.db, 'real'));
      const seen = await lines(on.db);
      await committed(on.config, (db) => db('log').del());
      expect(seen).to.eql(['real']);
    }));

  it('fails the scope that loses a deadlock, and commits nothing after it', async () => {
    const gates = [gate(), gate()];
    const contender = (id) =>
      withRollback(on.db, async () => {
        await on.db('members').where({ id }).increment('credit', 1);
        gates[id - 1].open();
        await gates[2 - id].opened;
        await outcome(
          on
            .db('members')
            .where({ id: 3 - id })
            .increment('credit', 1),
        );
        await outcome(log(on.db, 'after'));
      });
    expect((await Promise.all([1, 2].map((id) => outcome(contender(id))))).sort()).to.eql([
      'failed: KNEX_SANDBOX_TRANSACTION_LOST',
      'ok',
    ]);
  });
});
