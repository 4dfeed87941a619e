const chai = require('chai');
const sandbox = require('knex-sandbox');
const { sandboxChai } = require('knex-sandbox/chai');
const { withMockKnex } = require('knex-sandbox/mock-knex');
const sinon = require('sinon');
const { ALL_DRIVERS, describeOn } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { failure } = require('./made-queries');

const { assertAtomic, assertNoNPlusOne, assertNoQuery, assertQuery, assertQueryCount, assertQueryOrder } = sandbox;
const { databaseError, formatQueries, recordQueries, stubQuery, withRollback } = sandbox;
const { expect } = chai.use(sandboxChai);

const pay = (db, id, amount) => db('users').where({ id }).increment('balance', amount);

describeOn(ALL_DRIVERS, 'assertions on real recordings', (on) => {
  const record = async (work, options) => (await withRollback(on.db, () => recordQueries(work, options))).queries;

  before(async () => {
    await on.db.schema.createTable('users', (table) => {
      table.integer('id').primary();
      table.integer('balance').defaultTo(0);
      table.datetime('seen');
      table.binary('avatar');
    });
    await on.db('users').insert([{ id: 1 }, { id: 2 }, { id: 3 }]);
  });

  it('matches with one test on every engine', async () => {
    const touch = () => on.db('users').update({ seen: new Date(5000), avatar: Buffer.from('a') });
    const queries = await record(async () => {
      await on.db('users').where({ id: 1 }).first();
      await touch();
      await on.db.raw('DELETE  FROM users WHERE id = :id', { id: 3 });
    });
    assertQueryCount(queries, 3);
    assertQueryOrder(queries, ['from "users" where id = $1 limit ?', touch(), 'delete from `users` where id=?']);
    assertQuery(queries, { verb: 'update', table: 'users', bindings: [sinon.match.date, sinon.match.any] });
    assertNoQuery(queries, on.db('users').where({ id: 2 }).first());
  });

  it('tells schema builders apart by their bindings', async () => {
    const queries = await record(() => on.db.schema.hasTable('users'));
    assertQuery(queries, on.db.schema.hasTable('users'));
    assertNoQuery(queries, on.db.schema.hasTable('posts'));
  });

  it('names the line of an N+1, run in turn or at once', async () => {
    const ids = [1, 2, 3];
    const queries = await record(async () => {
      for (const id of ids) await on.db('users').where({ id });
      await Promise.all(ids.map((id) => on.db('users').where({ id })));
    });
    const lines = failure(() => assertNoNPlusOne(queries)).match(/3 times at .*recordings\.test\.js:\d+/g);
    expect(new Set(lines).size).to.equal(2);
  });

  it("takes no look-up in the catalog for an N+1, unless it reads the application's tables too", async () => {
    const catalog = { postgres: 'pg_class', mysql: 'information_schema.tables', sqlite: 'sqlite_master' }[on.engine];
    const twice = (select) => record(() => Promise.all(['users', 'users'].map(select)));
    assertNoNPlusOne(await twice((table) => on.db(table).columnInfo()));
    assertNoNPlusOne(await twice((table) => on.db.schema.hasTable(table)));
    assertNoNPlusOne(await twice((table) => on.db.schema.hasColumn(table, 'id')));
    assertNoNPlusOne(await twice(() => on.db(catalog).first()));
    if (on.engine === 'sqlite')
      assertNoNPlusOne(await twice((t) => on.db.raw('select * from pragma_table_info(?)', t)));

    const joined = await twice(() => on.db(catalog).crossJoin('users').first());
    const tableless = await twice((table) => on.db.raw('select lower(?)', table));
    for (const queries of [joined, tableless]) expect(failure(() => assertNoNPlusOne(queries))).to.include('2 times');
  });

  it("counts the application's transactions, nested ones as one, and never the scope's", async () => {
    const transfer = async (trx) => {
      await pay(trx, 1, -5);
      await trx.transaction((inner) => pay(inner, 2, 5));
    };
    assertAtomic(await record(() => on.db.transaction(transfer)));
    const [bare, twice] = [
      await record(() => transfer(on.db)),
      await record(() => Promise.all([on.db.transaction(transfer), on.db.transaction(transfer)])),
    ];
    expect(failure(() => assertAtomic(bare))).to.include('#1 ran outside any transaction');
    expect(failure(() => assertAtomic(twice))).to.include('ran in transaction 2');
  });

  it('formats the same text on every engine, in every run', async () => {
    const work = () => on.db.transaction((trx) => trx.transaction((inner) => pay(inner, 1, 5)));
    for (let run = 0; run < 2; run++) {
      expect(formatQueries(await record(work, { transactionControl: true })).split('\n')).to.eql([
        'begin -- transaction 1',
        'savepoint <savepoint 1> -- transaction 1',
        'update users set balance = balance + ? where id = ? -- [5, 1], transaction 1',
        'release savepoint <savepoint 1> -- transaction 1',
        'commit -- transaction 1',
      ]);
    }
  });

  it('takes a scope as the subject of chai', async () => {
    const check = async (scope) => {
      await on.db('users');
      expect(scope).to.have.queryCount(1).and.not.have.query('delete');
      expect(() => assertQueryCount(scope, 1)).to.throw('Pass its `queries`');
    };
    await withRollback(on.db, check, { record: true });
  });

  it('shows a stubbed failure', async () => {
    const deadlock = databaseError(on.db, 'deadlock');
    const queries = await record(async () => {
      stubQuery('update users', sinon.stub().rejects(deadlock));
      expect(await rejection(pay(on.db, 1, 5))).to.equal(deadlock);
    });
    expect(failure(() => assertQueryCount(queries, 0))).to.match(/failed: .*(deadlock|locked).*\n.*, stubbed/i);
  });

  describe('under withMockKnex', () => {
    const mocked = (work) =>
      withMockKnex(on.db, async (tracker) => {
        tracker.on('query', (query) => query.response([{ id: 7 }]));
        return (await recordQueries(work)).queries;
      });

    it('records, with lines and transactions', async () => {
      const queries = await mocked(async () => {
        for (const id of [1, 2]) await on.db('users').where({ id });
        await on.db.transaction(async (trx) => [await pay(trx, 1, 5), await pay(trx, 2, 5)]);
      });
      expect(queries)
        .to.have.queryCount(4)
        .and.have.query(pay(on.db, 2, 5)).and.be.atomic;
      expect(failure(() => assertNoNPlusOne(queries))).to.match(/2 times at .*recordings\.test\.js/);
    });

    it('sees a write that forgot its transaction', async () => {
      const queries = await mocked(() =>
        on.db.transaction(async (trx) => [await pay(trx, 1, 5), await pay(on.db, 2, 5)]),
      );
      expect(failure(() => assertAtomic(queries))).to.include('#2 ran outside');
    });

    it('keeps concurrent recordings apart', async () => {
      const payments = (id) =>
        mocked(() => on.db.transaction(async (trx) => [await pay(trx, id, 5), await pay(trx, id, 5)]));
      const recordings = await Promise.all([payments(1), payments(2)]);
      expect(recordings.map((queries) => queries.map(({ bindings }) => bindings[1]))).to.eql([
        [1, 1],
        [2, 2],
      ]);
    });

    it('interrupts a scope, whose rows stay and are then rolled back', async () => {
      await withRollback(on.db, async () => {
        await on.db('users').del();
        stubQuery('from posts', ['stubbed']);
        await mocked(async () =>
          expect([await on.db('users'), await on.db('posts')]).to.eql([[{ id: 7 }], ['stubbed']]),
        );
        expect(await on.db('users')).to.eql([]);
      });
      expect(await on.db('users')).to.have.length(3);
    });

    it('surrounds a scope, which has nothing to report', async () => {
      const scoped = () => withRollback(on.db, () => on.db('users').del(), { strict: true });
      expect(await mocked(scoped)).to.have.queryCount(1);
      expect(await on.db('users')).to.have.length(3);
    });
  });
});
