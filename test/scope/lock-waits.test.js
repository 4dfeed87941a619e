const { execFile } = require('node:child_process');
const path = require('node:path');
const { promisify } = require('node:util');
const { expect } = require('chai');
const { withoutScope, withRollback } = require('knex-sandbox');
const sinon = require('sinon');
const { gate, outcome } = require('../support/application');
const { describeLibrary, lines } = require('../support/library');
const { warningsOf } = require('../support/warnings');

const LOCK_WAIT = 'KNEX_SANDBOX_LOCK_WAIT';

/** Runs a test that is given a promise of the first report of a wait. Resolves to that report's message. */
async function reportIn(test) {
  const reported = gate();
  await warningsOf(() => {
    process.on('warning', ({ code, message }) => code === LOCK_WAIT && reported.open(message));
    return test(reported.opened);
  });
  return reported.opened;
}

describeLibrary(['pg', 'mysql2'], 'a wait for a lock', (on) => {
  // A statement is reported once for each line, or else text, so each has a text of its own and no line.
  const lock = (label) => `update members set credit = credit where id = 1 and '${label} ${on.client}' <> ''`;
  const holder = { name: 'the holder' };

  it('of withoutScope is reported, and under strict ended', async () => {
    const test = async () => {
      await on.db.raw(lock('scope'));
      await outcome(withoutScope(() => on.db.raw(lock('outside'))));
    };
    let failure;
    await warningsOf(() => withRollback(on.db, test, { ...holder, strict: true }).catch((error) => (failure = error)));
    expect(failure.code).to.equal(LOCK_WAIT);
    expect(failure.message).to.contain('withoutScope()').and.contain('held by "the holder"').and.contain(__filename);
  });

  it("of another process's schema change, behind a plain read, is reported", async () => {
    const sql = "alter table log alter column line set default 'a'";
    const run = [path.join(__dirname, 'fixtures', 'send.js'), JSON.stringify(on.config), `${sql} /* ${on.client} */`];
    let migration;
    const message = await reportIn((reported) =>
      withRollback(
        on.db,
        async () => {
          await lines(on.db);
          migration = promisify(execFile)(process.execPath, run);
          await reported;
        },
        holder,
      ),
    );
    await migration;
    expect(message).to.contain('held by "the holder"').and.contain(sql);
  });

  it("of a scope behind a worker's transaction is reported", async () => {
    const trx = await on.db.transaction();
    await trx.raw(lock('worker'));
    const message = await reportIn((reported) => {
      const ended = reported.then(() => trx.rollback());
      const test = () => on.db.client.acquireConnection().then((each) => sendAndRelease(each, lock('behind a worker')));
      return Promise.all([withRollback(on.db, test, { name: 'the waiter' }), ended]);
    });
    expect(message).to.match(/of "the waiter" waits for a lock that is held by connection \d+, which is in no scope/);
  });

  async function sendAndRelease(connection, sql) {
    // Sent from a later tick, where no line of this file is on the stack.
    await new Promise((resolve) => setImmediate(connection.query, sql, resolve));
    await on.db.client.releaseConnection(connection);
  }

  it('of a scope behind a concurrent one is reported', async () => {
    const locked = gate();
    const message = await reportIn((reported) => {
      const hold = () =>
        on.db
          .raw(lock('first'))
          .then(locked.open)
          .then(() => reported);
      const wait = () =>
        locked.opened.then(() => on.db.client.acquireConnection()).then((each) => sendAndRelease(each, lock('second')));
      return Promise.all([withRollback(on.db, hold, holder), withRollback(on.db, wait, { name: 'the waiter' })]);
    });
    expect(message).to.contain('of "the waiter" waits for a lock that is held by "the holder"');
  });

  it('is not what a slow statement is taken for', () =>
    withRollback(on.db, () => on.db.raw(on.client === 'pg' ? 'select pg_sleep(1.1)' : 'select sleep(1.1)'), {
      strict: true,
    }));

  it('is not looked for while statements are answered', async () => {
    await withRollback(on.db, () => lines(on.db));
    const opened = sinon.spy(on.db.client.pool, 'creator');
    const clock = performance.now();
    await withRollback(on.db, async () => {
      while (performance.now() - clock < 1100) await lines(on.db);
    });
    opened.restore();
    expect(opened.callCount).to.equal(0);
  });
});

describeLibrary(['sqlite3'], 'a wait for a turn', (on) => {
  it('names the scope that has the database', async () => {
    const entered = gate();
    const message = await reportIn((reported) => {
      const hold = () =>
        lines(on.db)
          .then(entered.open)
          .then(() => reported);
      const wait = () => entered.opened.then(() => lines(on.db));
      return Promise.all([
        withRollback(on.db, hold, { name: 'the holder' }),
        withRollback(on.db, wait, { name: 'the waiter' }),
      ]);
    });
    expect(message).to.contain('of "the waiter" waits for a connection that is held by "the holder"');
  });
});
