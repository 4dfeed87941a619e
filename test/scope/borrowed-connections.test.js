// Connections and transactions that are used in another scope than the one that acquired them.
const { promisify } = require('node:util');
const { expect } = require('chai');
const { withoutScope, withRestore, withRollback } = require('knex-sandbox');
const { gate, here, outcome, undone, withConnection } = require('../support/application');
const { MAIN_DRIVERS } = require('../support/databases');
const { describeLibrary, lines, log } = require('../support/library');
const { rejection } = require('../support/rejection');
const { warningsOf } = require('../support/warnings');

const INSERT = "insert into log (line) values ('direct')";
const LATE = 'failed: KNEX_SANDBOX_LATE_QUERY';

describeLibrary(MAIN_DRIVERS, 'a connection of another scope', (on) => {
  async function sendDirectly(connection, sql) {
    if (on.client === 'better-sqlite3') return connection.exec(sql);
    return promisify((done) => connection[on.client === 'sqlite3' ? 'run' : 'query'](sql, done))();
  }

  for (const inScope of [withRollback, withRestore]) {
    it(`refuses every kind of statement after ${inScope.name} has ended`, async () => {
      const connection = await inScope(on.db, () => on.db.client.acquireConnection());
      await warningsOf(async () => {
        expect([
          await outcome(log(on.db, 'late').connection(connection)),
          await outcome(on.db('log').connection(connection).truncate()),
          await outcome(on.db('log').connection(connection).stream().toArray()),
          await outcome(sendDirectly(connection, INSERT)),
        ]).to.eql([LATE, LATE, LATE, LATE]);
      });
      await on.db.client.releaseConnection(connection);
    });
  }

  it('is undone by withRestore after a direct BEGIN that nobody ended', async () => {
    const leave = (connection) => sendDirectly(connection, 'begin').then(() => sendDirectly(connection, INSERT));
    await withRestore(on.db, () => withConnection(on.db, leave));
    expect(await lines(on.db)).to.eql([]);
  });

  it("ends a test's direct calls on its suite's connection with the test", () =>
    withRollback(on.db, () =>
      withConnection(on.db, async (connection) => {
        await withRollback(() => sendDirectly(connection, INSERT));
        expect(await lines(on.db)).to.eql([]);
      }),
    ));

  it('does not commit on a released connection that the scope has given back', async () => {
    let sent;
    const test = async () => {
      const connection = await withConnection(on.db, (each) => each);
      await withRollback(() => lines(on.db), { resetSequences: true });
      await withoutScope(() => lines(on.db));
      sent = await outcome(log(on.db, 'a').connection(connection));
    };
    const { message } = await rejection(withRollback(on.db, test));
    expect(message).to.contain('a connection that has been released');
    expect(sent).to.equal(LATE);
  });

  it('reports a write on the real transaction of withRestore from a rollback scope inside it', async () => {
    const test = () => on.db.transaction((trx) => outcome(withRollback(() => log(trx, 'a'), { strict: true })));
    expect(await withRestore(on.db, test)).to.equal('failed: KNEX_SANDBOX_OUTSIDE_CONNECTION');
  });

  if (on.engine === 'sqlite') return;

  it("reports an outer transaction's write that a concurrent inner scope undoes", async () => {
    let line;
    const test = async () => {
      const [entered, written] = [gate(), gate()];
      const trx = await on.db.transaction();
      const inner = withRollback(() =>
        lines(on.db)
          .then(entered.open)
          .then(() => written.opened),
      );
      await entered.opened;
      line = here(1);
      await trx('log').insert({ line: 'outer' });
      await trx.commit();
      written.open();
      await inner;
    };
    const { code, message } = await rejection(withRollback(on.db, test));
    expect(code).to.equal('KNEX_SANDBOX_LOST_WRITE');
    expect(message).to.contain(`line: ${line}\n`);
  });

  it("keeps an inner scope's write through the rollback of an outer transaction", async () => {
    const test = async () => {
      const [written, rolledBack] = [gate(), gate()];
      let inner;
      await undone(on.db, async (trx) => {
        await log(trx, 'outer');
        inner = withRollback(() =>
          log(on.db, 'inner')
            .then(written.open)
            .then(() => rolledBack.opened)
            .then(() => lines(on.db)),
        );
        await written.opened;
      });
      rolledBack.open();
      return inner;
    };
    expect(await withRollback(on.db, test)).to.eql(['inner']);
  });
});
