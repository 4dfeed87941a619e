const { expect } = require('chai');
const { beginRestore, createTestDatabase, stubQuery, withRestore, withRollback } = require('knex-sandbox');
const { using } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { ONE_PER_ENGINE, describeFresh, dump, seedShop } = require('./support');

describeFresh(ONE_PER_ENGINE, 'withRestore as a scope', (on) => {
  let before;
  beforeEach(async () => {
    await seedShop(on.db);
    before = await dump(on);
  });
  afterEach(async () => expect(await dump(on)).to.eql(before));
  const emails = () => on.db('users').orderBy('id').pluck('email');

  it('needs no target, and can be opened from a hook', async () => {
    await withRestore(() => using(on.config, (db) => db('users').del()));
    const scope = await beginRestore(on.db);
    await on.db('users').del();
    expect(await dump(on)).not.to.eql(before);
    await scope.rollback();
  });

  it("records and stubs the application's statements alone", async () => {
    const test = async (scope) => {
      stubQuery({ table: 'audit' }, [{ note: 'stubbed' }]);
      await on.db('posts').del();
      expect(await on.db('audit')).to.eql([{ note: 'stubbed' }]);
      return scope;
    };
    const { queries } = await withRestore(on.db, test, { record: true });
    expect(queries.map(({ verb }) => verb)).to.eql(['delete', 'select']);
  });

  it('nests, each going back to where it began', async () => {
    await withRestore(on.db, async () => {
      await on.db('users').insert({ email: 'outer' });
      await withRestore(on.db, () => on.db('users').del());
      await using(on.config, (other) => withRestore(other, () => other('users').del()));
      await withRollback(on.db, () => on.db('users').del());
      expect(await emails()).to.eql(['ann', 'bob', 'outer']);
    });
  });

  it('accepts a database that we made, even one that the test removes', async () => {
    const count = await withRestore(async () => {
      const db = await createTestDatabase(on.admin);
      await seedShop(db);
      const users = await db('users');
      await db.destroy();
      return users.length;
    });
    expect(count).to.equal(2);
  });

  it('refuses to overlap with another in this process', async () => {
    const overlap = async () => {
      const test = () => withRestore(on.db, () => on.db('users').del());
      return (await Promise.allSettled([test(), test()])).map(({ reason }) => reason?.code);
    };
    expect(await overlap()).to.have.members([undefined, 'KNEX_SANDBOX_RESTORE_BUSY']);
    expect(await withRestore(on.db, overlap)).to.have.members([undefined, 'KNEX_SANDBOX_RESTORE_BUSY']);
  });

  for (const [when, ready] of Object.entries({
    'is about to take': () => undefined,
    'is still taking': () => new Promise(setImmediate),
  })) {
    it(`waits for the baseline that the scope around it ${when}`, async () => {
      await using(on.config, async (cache) => {
        const suite = await beginRestore();
        try {
          const warming = cache('users').then((rows) => rows);
          await ready();
          await withRestore(on.db, () => warming.then(() => on.db('posts').del()));
          expect(await on.db('posts')).to.have.length(2);
        } finally {
          await suite.rollback();
        }
      });
    });
  }

  it('restores past a transaction that the test left open', async () => {
    const error = await rejection(
      withRestore(on.db, async () => {
        await on.db('posts').del();
        const trx = await on.db.transaction();
        await trx('users').update({ balance: 1 });
      }),
    );
    expect(error.message).to.match(/transaction/);
  });
});

describe('withRestore, on its arguments', () => {
  it('names the option that is wrong', async () => {
    for (const options of [
      { allowDatabase: true },
      { maxRows: 0 },
      { maxBytes: '1' },
      { ifUnfinished: 'yes' },
      { nope: 1 },
    ]) {
      const error = await rejection(withRestore(() => {}, options));
      expect(error.code).to.equal('KNEX_SANDBOX_INVALID_OPTION');
      expect(error.message).to.include(Object.keys(options)[0]);
    }
  });
});
