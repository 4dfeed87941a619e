const { expect } = require('chai');
const knex = require('knex');
const { beginScope, currentScope, withoutScope, withRollback } = require('knex-sandbox');
const sinon = require('sinon');
const { here, outcome, withConnection } = require('../support/application');
const { ALL_DRIVERS, onServer, using } = require('../support/databases');
const { committed, describeLibrary, lines, log } = require('../support/library');
const { rejection } = require('../support/rejection');
const { warningsOf } = require('../support/warnings');

describeLibrary(ALL_DRIVERS, 'withRollback', (on) => {
  const committedLines = () => committed(on.config, lines);

  it("resolves to the callback's value, and shows its rows to nobody else", async () => {
    const seen = await withRollback(on.db, async () => [
      await log(on.db, 'a').then(() => lines(on.db)),
      await committedLines(),
    ]);
    expect(seen).to.eql([['a'], []]);
  });

  it('isolates a builder that the callback returns', () => withRollback(() => log(on.db, 'a')));

  for (const thrown of [new Error('mine'), undefined, 'text']) {
    it(`rethrows ${thrown}`, async () => {
      expect(await rejection(withRollback(on.db, () => log(on.db, 'a').then(() => Promise.reject(thrown))))).to.equal(
        thrown,
      );
    });
  }

  it('opens no connection for a test without a query', () =>
    using(on.config, async (db) => {
      await withRollback(db, () => withRollback(() => {}));
      expect(db.client.pool.numUsed() + db.client.pool.numFree() + db.client.pool.numPendingCreates()).to.equal(0);
    }));

  it('is joined by clones, and by an instance made and destroyed in the test', () =>
    withRollback(on.db, async () => {
      await using(on.config, (other) => log(other, 'first'));
      await log(on.db.withUserParams({ tenant: 1 }), 'clone');
      await using(on.config, (other) => other.transaction((trx) => log(trx, 'other')));
      expect(await lines(on.db)).to.eql(['clone', 'first', 'other']);
    }));

  it('knows the database of a target that is destroyed before its first query', async () => {
    const target = knex(on.config);
    await withRollback(target, () => target.destroy().then(() => log(on.db, 'a')));
  });

  it('knows the database of an instance whose connection is a function', () =>
    using({ ...on.config, connection: async () => ({ ...on.config.connection }) }, (other) =>
      withRollback(on.db, async () => expect(await log(other, 'a').then(() => lines(on.db))).to.eql(['a'])),
    ));

  it('makes a scope inside a scope a savepoint', () =>
    withRollback(on.db, async (outer) => {
      await log(on.db, 'outer');
      await withRollback(async (inner) => {
        expect(currentScope()).to.equal(inner);
        expect(await log(on.db, 'inner').then(() => lines(on.db))).to.eql(['inner', 'outer']);
      });
      expect(currentScope()).to.equal(outer);
      expect(await lines(on.db)).to.eql(['outer']);
    }));

  it("nests inside the application's transaction", () =>
    withRollback(on.db, async () => {
      await on.db.transaction((trx) => log(trx, 'kept').then(() => withRollback(() => log(trx, 'gone'))));
      expect(await lines(on.db)).to.eql(['kept']);
    }));

  it('lets a statement that nobody awaited finish inside', async () => {
    let forgotten;
    await withRollback(on.db, () => void (forgotten = log(on.db, 'a').then(() => 'ok')));
    expect(await forgotten).to.equal('ok');
  });

  it('lets the other transactions finish when Promise.all has rejected', async () => {
    let other;
    await withRollback(on.db, async () => {
      const failing = on.db.transaction((trx) => log(trx, 'a').then(() => trx('nowhere')));
      other = on.db.transaction((trx) => log(trx, 'b').then(() => log(trx, 'c')));
      await outcome(Promise.all([failing, other]));
    });
    expect(await outcome(other)).to.equal('ok');
  });

  it('reports a transaction left open, with the line that opened it', async () => {
    let trx;
    const line = here(1);
    const leave = async () => log((trx = await on.db.transaction()), 'a');
    const error = await rejection(withRollback(on.db, leave));
    expect(error).to.include({ code: 'KNEX_SANDBOX_OPEN_TRANSACTION' });
    expect(error.message).to.contain(`line: ${line}\n`);
    await warningsOf(async () => {
      await trx.commit();
      expect(await outcome(trx.executionPromise)).to.equal('failed: KNEX_SANDBOX_LATE_QUERY');
    });
  });

  it('works under fake timers', async () => {
    await lines(on.db);
    // The MySQL drivers themselves stop without nextTick.
    const clock = sinon.useFakeTimers(on.engine === 'mysql' ? { toNotFake: ['nextTick', 'setImmediate'] } : {});
    try {
      const work = (n) => on.db.transaction((trx) => log(trx, `${n}`));
      expect(await withRollback(on.db, () => Promise.all([work(1), work(2)]).then(() => lines(on.db)))).to.eql([
        '1',
        '2',
      ]);
    } finally {
      clock.restore();
    }
  });

  it('adds no listener from scope to scope', async () => {
    const count = () =>
      withConnection(on.db, (connection) =>
        [process, on.db, on.db.client, connection].map((each) =>
          each.eventNames?.().map((name) => each.listenerCount(name)),
        ),
      );
    const before = await count();
    for (let n = 0; n < 30; n++)
      await withRollback(on.db, () => on.db.transaction((trx) => log(trx, 'a')), { record: true });
    expect(await count()).to.eql(before);
  });

  describe('beginScope', () => {
    let scope;
    beforeEach(async () => (scope = await beginScope(on.db)));
    afterEach(() => scope.rollback());

    it('carries from a hook into the test', async () => {
      await log(on.db, 'a');
      expect([currentScope() === scope, await committedLines()]).to.eql([true, []]);
    });

    it('is disposable, and ends the scopes inside it', async () => {
      const inner = await beginScope({ strict: true, name: on.client });
      await log(on.db, 'a');
      await scope[Symbol.asyncDispose]();
      expect([currentScope(), await lines(on.db)]).to.eql([undefined, []]);
      const [warning] = await warningsOf(() => inner.rollback());
      expect(warning.code).to.equal('KNEX_SANDBOX_SCOPE_ORDER');
    });
  });

  describe('withoutScope', () => {
    const single = () => ({ ...on.config, pool: { ...on.config.pool, min: 0, max: 1 } });

    it('really commits, even with a pool of one', () =>
      using(single(), async (db) => {
        await withRollback(db, async () => {
          await lines(db);
          await withoutScope(() => log(db, 'real'));
          expect(withoutScope(currentScope)).to.equal(undefined);
          await log(db, 'gone');
          expect(await withoutScope(() => lines(db))).to.eql(['real']);
        });
        expect(await db('log').del()).to.equal(1);
      }));

    it('is not needed for a transaction from before the scope, but that is reported', async () => {
      const trx = await on.db.transaction();
      const error = await rejection(withRollback(on.db, () => log(trx, 'a'), { strict: true }));
      await trx.rollback();
      expect(error.code).to.equal('KNEX_SANDBOX_OUTSIDE_CONNECTION');
    });

    if (on.engine !== 'sqlite') return;
    it('says so when SQLite cannot take a second writer', () =>
      withRollback(on.db, async () => {
        await log(on.db, 'a');
        expect(await outcome(withoutScope(() => log(on.db, 'b')))).to.equal('failed: KNEX_SANDBOX_SINGLE_WRITER');
      }));
  });

  if (on.engine === 'sqlite') return;
  describe('when the connection is killed', () => {
    async function killOwnConnection() {
      const { id } = await on.db.first(
        on.db.raw(on.engine === 'postgres' ? 'pg_backend_pid() as id' : 'connection_id() as id'),
      );
      const ask = (sql) => withoutScope(() => onServer(on.client, sql, [Number(id)]));
      await ask(on.engine === 'postgres' ? 'select pg_terminate_backend(?)' : 'kill ?');
      // PostgreSQL only signals the backend.
      let isAlive = on.engine === 'postgres';
      while (isAlive) isAlive = (await ask('select from pg_stat_activity where pid = ?')).rowCount > 0;
    }

    it('fails that test, lets nothing later commit, and gives the next a sound scope', () =>
      withRollback(on.db, async () => {
        await lines(on.db);
        const test = withRollback(async () => {
          await log(on.db, 'a').then(killOwnConnection);
          await outcome(log(on.db, 'b'));
          expect(await outcome(log(on.db, 'c'))).to.equal('failed: KNEX_SANDBOX_TRANSACTION_LOST');
        });
        expect(await outcome(test)).to.equal('failed: KNEX_SANDBOX_TRANSACTION_LOST');
        expect(await withRollback(() => log(on.db, 'd').then(() => lines(on.db)))).to.eql(['d']);
      }));

    it("reports the failed rollback, without hiding the test's own error", async () => {
      expect(await outcome(withRollback(on.db, killOwnConnection))).to.equal('failed: KNEX_SANDBOX_ROLLBACK_FAILED');
      const own = new Error('mine');
      const warnings = await warningsOf(async () => {
        expect(
          await rejection(withRollback(on.db, () => killOwnConnection().then(() => Promise.reject(own)))),
        ).to.equal(own);
      });
      expect(warnings.map(({ code }) => code)).to.eql(['KNEX_SANDBOX_ROLLBACK_FAILED']);
      expect(await withRollback(on.db, () => lines(on.db))).to.eql([]);
    });
  });
});
