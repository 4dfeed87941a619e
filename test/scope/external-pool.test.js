const { expect } = require('chai');
const { withoutScope, withRollback } = require('knex-sandbox');
const sinon = require('sinon');
const { outcome, undone } = require('../support/application');
const { using } = require('../support/databases');
const { describeLibrary, lines, log } = require('../support/library');

const POOLS = {
  pg: (settings) => new (require('pg').Pool)(settings),
  mysql2: (settings) => require('mysql2').createPool(settings),
};

describeLibrary(Object.keys(POOLS), "knex's connectionPool option", (on) => {
  let config, cancel;
  beforeEach(() => {
    config = { client: on.client, connectionPool: POOLS[on.client](on.config.connection) };
    // Such an instance has no settings, so knex would connect to the driver's default server.
    cancel = sinon.stub(on.db.client.constructor.prototype, 'cancelQuery').resolves();
  });
  afterEach(async () => {
    cancel.restore();
    await new Promise((resolve) => config.connectionPool.end(resolve));
  });

  it('joins the scope of another instance, with its transactions', () =>
    using(config, (db) =>
      withRollback(on.db, async () => {
        await log(db, 'a');
        await Promise.all([undone(db, (trx) => log(trx, 'gone')), db.transaction((trx) => log(trx, 'b'))]);
        expect([await lines(on.db), await withoutScope(() => lines(db))]).to.eql([['a', 'b'], []]);
      }),
    ));

  it('gives the connection back after the instance is destroyed', async () => {
    for (let n = 0; n < 12; n++) await withRollback(() => using(config, (db) => log(db, 'a')));
  });

  it('waits for a statement that the test left running, and sends no cancel to a server it does not know', () =>
    using(config, async (db) => {
      let left;
      await withRollback(db, async () => {
        await log(db, 'a');
        left = outcome(db.raw(on.engine === 'postgres' ? 'select pg_sleep(0.5)' : 'select sleep(0.5)'));
      });
      expect([await left, cancel.callCount]).to.eql(['ok', 0]);
    }));
});
