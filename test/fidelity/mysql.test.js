const { expect } = require('chai');
const { withoutScope, withRollback } = require('knex-sandbox');
const { gate, here, outcome, script, withConnection } = require('../support/application');
const { using } = require('../support/databases');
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
    for (const sql of [
      'create table watched (a int)',
      'create trigger audit after update on watched for each row if new.a > 0 then insert into legacy values (new.a); end if',
      'create view old_rows as select a from legacy',
      'create procedure archive() begin if 1 then insert into legacy values (1); end if; end',
      'create procedure unchecked() begin declare n int; set n = 1; set foreign_key_checks = 0, @c = n; end',
      'create procedure manual() set autocommit = 0',
      `create procedure guarded() begin declare exit handler for sqlexception begin rollback; resignal; end;
        ${insert('inside')}; end`,
      'create procedure indirect() call archive',
      'create procedure stage() begin create temporary table staged (a int) engine = memory; insert into staged values (1); end',
      `create procedure careful() begin declare continue handler for sqlexception begin end;
        start transaction; ${insert('inside')}; rollback; end`,
    ])
      await on.db.raw(sql);
  });

  /** The rows of each text that returns some, all on one connection. */
  const answers = (db, ...texts) =>
    withConnection(db, async (connection) => {
      const all = [];
      for (const text of texts) {
        const [rows] = await db
          .raw(text)
          .connection(connection)
          .catch(({ code }) => [[{ code }]]);
        if (Array.isArray(rows)) all.push(rows.map((row) => Object.values(row).map(String)));
      }
      return all;
    });
  const withOptions =
    (options) =>
    ({ connection }) => ({ connection: { ...connection, ...options } });

  same('ROW_COUNT, FOUND_ROWS and warnings are about the statement before', (db) =>
    answers(
      db,
      'update members set credit = credit + 1',
      'insert into log (line) values (row_count())',
      'update members set credit = credit + 1',
      'set @changed = row_count()',
      'select sql_calc_found_rows name from members order by id limit 1',
      'set @found = found_rows()',
      'select @changed, @found',
      "insert into members (name) values ('ada')",
      'select row_count()',
      'show warnings',
    ),
  );

  same('results show no transaction where there is none', (db) =>
    withConnection(db, async (connection) => {
      const results = [];
      for (const text of [
        'update members set credit = 1 where id = 1',
        'begin',
        'delete from loans where id = 1',
        'commit',
      ])
        results.push({ ...(await db.raw(text).connection(connection))[0] });
      return results;
    }),
  );

  same('transaction modes set through variables', async (db) => {
    const [[{ Variable_name: name }]] = await db.raw("show variables like 't%\\_read\\_only'");
    const isolation = name.replace('read_only', 'isolation');
    return script(
      db,
      `set session ${name} = on`,
      insert('refused'),
      `set ${name} = 0`,
      `set @@${name} = 1`,
      'begin',
      insert('refused'),
      'commit',
      `set @@${isolation} = 'SERIALIZABLE'`,
      insert('kept'),
    );
  });

  same('a read-only transaction may write a temporary table', (db) =>
    script(
      db,
      'create temporary table scratch (a int)',
      'start transaction read only',
      'insert into scratch values (1)',
      "select 'for update' from members lock in share mode",
      'select * from members for update',
      'commit',
    ),
  );

  same('a mode in which more words are reserved', (db) => script(db, "set sql_mode = 'ORACLE'", insert('a')));

  same('ANSI_QUOTES', (db) =>
    script(db, "set sql_mode = 'ANSI'", 'begin', 'savepoint "a"', insert('gone'), 'rollback to "a"', 'commit'),
  );

  same('a trigger that does not fire, and a table that is only read', (db) =>
    script(db, 'insert into watched select a from legacy', 'delete from watched'),
  );

  same('a lock wait timeout fails one statement', async (db) => {
    const holder = await withoutScope(() => on.db.transaction());
    await holder('members').where({ id: 1 }).forUpdate();
    const outcomes = await script(
      db,
      insert('before'),
      'select * from members where id = 1 for update nowait',
      insert('after'),
    );
    await holder.rollback();
    return outcomes;
  });

  for (const [name, value] of Object.entries({
    typeCast: () => 'cast',
    rowsAsArray: true,
    nestTables: true,
    namedPlaceholders: true,
    queryFormat: (sql) => sql,
  })) {
    it(`works with the driver option ${name}`, async () => {
      const work = (db) => script(db, "set @a = 'x'", 'begin', insert('a'), 'commit', 'insert into legacy values (1)');
      let outcomes;
      await using({ ...on.config, version: '8.0', ...withOptions({ [name]: value })(on.config) }, (db) =>
        outcome(withRollback(db, async () => (outcomes = await work(db)), { resetSequences: true, strict: true })),
      );
      expect(outcomes).to.eql(['ok', 'ok', 'ok', 'ok', 'failed: KNEX_SANDBOX_NOT_TRANSACTIONAL']);
    });
  }

  it('begins on a connection whose autocommit is off, and reports a write that nothing commits', () => {
    const afterCreate = (connection, done) => connection.query('set autocommit = 0', (error) => done(error));
    return using({ ...on.config, pool: { min: 0, max: 1, afterCreate } }, async (db) => {
      await lines(db);
      const scoped = (work) => outcome(withRollback(db, work, { strict: true }));
      expect(await scoped(() => db.transaction((trx) => log(trx, 'a')))).to.equal('ok');
      expect(await scoped(() => log(db, 'a'))).to.equal('failed: KNEX_SANDBOX_NEEDS_REAL_COMMIT');
    });
  });

  for (const sql of ['update watched set a = 1', 'insert into old_rows values (1)', 'call indirect()']) {
    it(`refuses ${sql}, which leads to a table that cannot roll back`, async () => {
      const work = () => script(on.db, 'set sql_select_limit = 0', 'insert into watched values (0)', sql);
      expect(await outcome(withRollback(on.db, work))).to.equal('failed: KNEX_SANDBOX_NOT_TRANSACTIONAL');
      expect(await on.db('legacy')).to.have.length(0);
    });
  }

  it('reports a write to such a table that it could not foresee', async () => {
    const work = () => script(on.db, "prepare hidden from 'insert into legacy values (1)'", 'execute hidden');
    const result = await outcome(withRollback(on.db, work));
    await on.db('legacy').del();
    expect(result).to.equal('failed: KNEX_SANDBOX_NOT_TRANSACTIONAL');
  });

  it("drops a procedure's temporary table, and forgets variables that were set in passing", async () => {
    const work = () =>
      answers(
        on.db,
        'select @a, @b, @c, @@foreign_key_checks',
        'call stage()',
        'call unchecked()',
        'do @a := 1',
        'select 2 into @b',
      );
    for (let test = 0; test < 2; test++)
      expect(await withRollback(on.db, work)).to.eql([[['null', 'null', 'null', '1']]]);
  });

  reported('a routine that writes in a read-only transaction', 'NEEDS_REAL_COMMIT', (db) =>
    db.transaction((trx) => trx.raw('call jot()'), { readOnly: true }),
  );
  for (const sql of ['set sql_log_bin = 0', 'set completion_type = 1', 'select @@in_transaction'])
    reported(sql, 'NEEDS_REAL_COMMIT', (db) => outcome(db.raw(sql)));
  reported('changeUser', 'NEEDS_REAL_COMMIT', (db) =>
    withConnection(db, (connection) => new Promise((resolve) => connection.changeUser({}, resolve))),
  );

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
      'call guarded()',
      'create temporary table scratch (a int)',
      'insert into scratch values (1)',
      'drop temporary table scratch',
      'unlock tables',
      'select truncate(1.5, 0)',
    ),
  ]);

  const committing = [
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
    'call careful()',
    'call manual()',
  ];
  for (const sql of committing)
    reported(sql, 'IMPLICIT_COMMIT', (db) => log(db, 'before').then(() => outcome(db.raw(sql))));

  reported('a prepared TRUNCATE', 'IMPLICIT_COMMIT', async (db) => {
    await log(db, 'before');
    await script(db, "prepare hidden from 'truncate log'", 'execute hidden');
  });
  reported('XA', 'NEEDS_REAL_COMMIT', (db) => db.raw("xa start 'x'"));
  reported('a table that cannot roll back', 'NOT_TRANSACTIONAL', (db) => outcome(db('legacy').insert({ a: 1 })));

  it('names the line that awaits a plain query which it refuses', async () => {
    const line = here(2);
    async function write() {
      await on.db('legacy').insert({ a: 1 });
    }
    const error = await rejection(withRollback(on.db, write));
    expect([error.message, error.stack].map((text) => text.includes(`line: ${line}\n`))).to.eql([true, true]);
  });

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
