const { expect } = require('chai');
const knex = require('knex');
const { MockClient, createTracker } = require('knex-mock-client');
const { recordQueries, withRollback, withoutScope } = require('knex-sandbox');
const { newDb } = require('pg-mem');
const { outcome } = require('../support/application');
const { describeLibrary, lines, log } = require('../support/library');
const { rejection } = require('../support/rejection');

async function expectUnsupported(work, message) {
  const error = await rejection(work);
  expect(error.code, error.stack).to.equal('KNEX_SANDBOX_UNSUPPORTED_DIALECT');
  expect(error.message).to.match(message);
}

describeLibrary(['sqlite3', 'pg'], 'beside clients that are no database', (on) => {
  const scopeOptions = { strict: true, record: true };

  for (const dialect of [undefined, 'pg', 'sqlite3']) {
    describe(`knex-mock-client with the dialect ${dialect}`, () => {
      let mocked, tracker;

      beforeEach(() => {
        mocked = knex({ client: MockClient, dialect, useNullAsDefault: true });
        tracker = createTracker(mocked);
        tracker.on.select('users').response([{ id: 7 }]);
        tracker.on.insert('users').response([8]);
      });

      async function useBoth({ queries }) {
        await log(on.db, 'real');
        expect(await mocked('users')).to.eql([{ id: 7 }]);
        expect(await mocked.transaction((trx) => trx('users').insert({ id: 8 }))).to.eql([8]);
        expect(await withoutScope(() => mocked('users'))).to.eql([{ id: 7 }]);
        expect(tracker.history.transactions.map(({ state }) => state)).to.eql(['committed']);
        expect(queries.map(({ tables }) => tables)).to.eql([['log']]);
      }

      it('is left alone by a scope on another instance', () => withRollback(on.db, useBoth, scopeOptions));

      it('is left alone by a scope on every instance', () => withRollback(useBoth, scopeOptions));

      it('is refused as a target', () =>
        expectUnsupported(
          withRollback(mocked, () => {}),
          /"knex-mock-client" is not supported/,
        ));
    });
  }

  describe('pg-mem', () => {
    let memory;

    beforeEach(async () => {
      memory = newDb().adapters.createKnex();
      await memory.raw('create table log (line text)');
    });

    afterEach(() => memory.destroy());

    it('is left alone by a scope or a recording on another instance', async () => {
      const useBoth = async () => {
        await Promise.all([log(on.db, 'real'), log(memory, 'a')]);
        await memory.transaction((trx) => log(trx, 'b'));
      };
      const { queries } = await withRollback(on.db, () => recordQueries(on.db, useBoth), scopeOptions);
      expect(queries.map(({ bindings }) => bindings)).to.eql([['real']]);
      expect(await lines(memory)).to.eql(['a', 'b']);
    });

    it('is refused as a target, and by a scope on every instance before it writes', async () => {
      await expectUnsupported(
        withRollback(memory, () => {}),
        /"pg-mem" is not supported/,
      );
      await expectUnsupported(
        withRollback(() => outcome(log(memory, 'a'))),
        /"pg-mem" is not supported.*pass the instances/,
      );
      expect(await lines(memory)).to.eql([]);
    });
  });

  describe("a client that extends one of knex's with a driver of its own", () => {
    class OverHttp extends require('knex/lib/dialects/postgres') {
      _driver() {
        return { fetch() {} };
      }
      async acquireRawConnection() {
        return {};
      }
      async destroyRawConnection() {}
      async _query(connection, query) {
        return { ...query, response: { command: 'SELECT', rows: [{ line: 'remote' }] } };
      }
    }
    let remote;

    beforeEach(() => {
      remote = knex({ client: OverHttp, connection: {} });
    });

    afterEach(() => remote.destroy());

    it('is left alone by a scope on another instance', async () => {
      const read = () => Promise.all([lines(on.db), lines(remote)]);
      expect(await withRollback(on.db, read, scopeOptions)).to.eql([[], ['remote']]);
    });

    it('is refused as a target', () =>
      expectUnsupported(
        withRollback(remote, () => {}),
        /called "pg", but its driver is not that package/,
      ));
  });
});
