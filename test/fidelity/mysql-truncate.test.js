const { expect } = require('chai');
const knexCleaner = require('knex-cleaner');
const { withRollback } = require('knex-sandbox');
const { outcome, script, undone, withConnection } = require('../support/application');
const { fidelityOf } = require('../support/fidelity');
const { describeLibrary, lines, log } = require('../support/library');

describeLibrary(['mysql2', 'mysql', 'mariadb'], 'TRUNCATE and full-text search on MySQL', (on) => {
  const { same, reported } = fidelityOf(on);
  const ids = (db) => db('log').orderBy('id').select('id', 'line');

  before(async () => {
    for (const sql of [
      // The counter is ahead, as it is after earlier tests.
      'alter table log auto_increment = 500',
      'create table tree (id int primary key, parent int, foreign key (parent) references tree (id))',
      'create table watched (a int)',
      "create trigger gone after delete on watched for each row insert into log (line) values ('deleted')",
      "create procedure jot() insert into log (line) values ('inside')",
      'create view all_lines as select line from log',
      'create table texts (body text, fulltext (body))',
      "insert into texts values ('committed lantern')",
      "create procedure search() begin select * from texts where match (body) against ('lantern' in boolean mode); end",
    ])
      await on.db.raw(sql);
  });
  beforeEach(() => on.db.raw('alter table log auto_increment = 500'));

  same('empties the table, and answers as TRUNCATE does', async (db) => {
    await log(db, 'before');
    const [result] = await db.raw('truncate table ??.loans', [on.name]);
    return [{ ...result }, await db('log').truncate().then(Object.keys), await lines(db)];
  });

  same('ids start again', async (db) => {
    await db('log').truncate();
    const returned = [
      await log(db, 'a'),
      await db('log').insert([{ line: 'b' }, { line: 'c' }]),
      await undone(db, (trx) => log(trx, 'gone')),
      await db('log').insert({ id: 20, line: 'd' }),
      await db('log').insert({}),
      await db.raw('insert into log (line) values (last_insert_id())').then(([{ insertId }]) => insertId),
      await db('log')
        .insert([{ id: 2, line: 'duplicate' }])
        .catch(({ code }) => code),
      await db.raw("insert into log (id, line) values (null, 'e'), (default, 'f')").then(([{ insertId }]) => insertId),
    ];
    return [returned, await ids(db)];
  });

  same('a failed insert uses up its id', async (db) => {
    await db('loans').truncate();
    return [await outcome(db('loans').insert({ member_id: 99 })), await db('loans').insert({ member_id: 1 })];
  });

  same('errors, and a table that only refers to itself', (db) =>
    script(
      db,
      'truncate members',
      'truncate all_lines',
      'truncate missing',
      'insert into tree values (1, null), (2, 1)',
      'truncate tree',
      'truncate watched',
    ),
  );

  same('foreign_key_checks = 0 allows it, and nothing cascades', (db) =>
    script(
      db,
      'set foreign_key_checks = 0, sql_safe_updates = 1',
      'truncate members',
      'delete from log',
      'insert into loans (member_id) values (99)',
    ),
  );

  same('a temporary table', (db) =>
    withConnection(db, async (connection) => {
      const run = (text) => db.raw(text).connection(connection);
      await run('create temporary table scratch (id int auto_increment primary key)');
      await run('insert into scratch () values (), ()');
      await run('truncate scratch');
      return (await run('insert into scratch () values ()'))[0].insertId;
    }),
  );

  same('ends a transaction that has written nothing', (db) =>
    undone(db, async (trx) => {
      await trx('loans').truncate();
      await log(trx, 'kept');
    }),
  );

  if (on.client !== 'mariadb') {
    same('knex-cleaner', async (db) => {
      await knexCleaner.clean(db, { ignoreTables: ['texts'] });
      return [await db('members').insert({ name: 'cy' }), await outcome(db('loans').insert({ member_id: 99 }))];
    });
  }

  reported('in a transaction that has written', 'IMPLICIT_COMMIT', (db) =>
    db.transaction((trx) => log(trx, 'a').then(() => trx('loans').truncate())),
  );
  reported('rows that a delete trigger would see', 'IMPLICIT_COMMIT', async (db) => {
    await db('watched').insert({ a: 1 });
    await db('watched').truncate();
  });
  for (const sql of ['call jot()', "insert into log (line) select 'a'"]) {
    reported(`an id that differs after ${sql}`, 'RESET_SEQUENCES', async (db) => {
      await db('log').truncate();
      await db.raw(sql);
    });
  }

  it('brings the rows back for the next test', () =>
    withRollback(on.db, async () => {
      await log(on.db, 'suite');
      await withRollback(on.db, () =>
        on
          .db('log')
          .truncate()
          .then(() => log(on.db, 'test')),
      );
      expect(Number((await log(on.db, 'later'))[0])).to.equal(501);
      expect(await lines(on.db)).to.eql(['later', 'suite']);
    }));

  const search = (db) => db('texts').whereRaw('match (body) against (? in boolean mode)', ['lantern']).pluck('body');

  same('a search that needs no row of the scope', async (db) => {
    await log(db, 'elsewhere');
    let inside;
    await undone(db, async (trx) => {
      await trx('texts').insert({ body: 'own lantern' });
      inside = await search(trx);
    });
    return [inside, await search(db)];
  });
  reported("a search for the scope's rows", 'NEEDS_REAL_COMMIT', async (db) => {
    await db.transaction((trx) => trx('texts').insert({ body: 'purple lantern' }));
    await search(db);
  });
  reported('a search in a procedure', 'NEEDS_REAL_COMMIT', async (db) => {
    await db('texts').insert({ body: 'purple lantern' });
    await db.raw('call search()');
  });
});
