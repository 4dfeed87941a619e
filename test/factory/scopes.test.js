const { expect } = require('chai');
const sinon = require('sinon');
const { createFactory, recordQueries, withRollback } = require('knex-sandbox');
const { ALL_DRIVERS, describeOn } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { belongsTo, tablesOn } = require('./tables');

describeOn(ALL_DRIVERS, 'createFactory in a scope', (on) => {
  const { table, count } = tablesOn(on);
  const strictly = (work, options) => withRollback(on.db, work, { strict: true, ...options });
  // On MySQL, only a temporary table can be made without a commit.
  const makeTable = (columns) =>
    on.db.raw(`create ${on.engine === 'mysql' ? 'temporary ' : ''}table draft (${columns})`);
  const summary = (queries) => queries.map(({ verb, tables }) => `${verb} ${tables}`);

  before(async () => {
    await table('users', (t) => {
      t.increments();
      t.string('email').notNullable().unique();
    });
    await table('posts', (t) => {
      t.increments();
      belongsTo(t, 'user_id', 'users');
      t.string('title').notNullable();
    });
  });
  afterEach(async () => {
    sinon.restore();
    expect([await count('users'), await count('posts')]).to.eql([0, 0]);
  });

  it('keeps schema reads and look-ups out of recordings', () =>
    strictly(
      async (scope) => {
        const { queries } = await recordQueries(on.db, () => createFactory(on.db).create('posts'));
        expect(summary(queries)).to.eql(['insert users', 'insert posts']);
        expect(summary(scope.queries)).to.eql(summary(queries));
      },
      { record: true },
    ));

  it('reads the schema once for many tests', async () => {
    const test = () => strictly(() => createFactory(on.db).create('posts'));
    await test();
    const sent = sinon.spy(Object.getPrototypeOf(on.db.client), '_query');
    await test();
    await test();
    const statements = sent.args.map(([, query]) => query.sql);
    expect(statements.filter((sql) => /pg_class|pragma_table|show create/.test(sql))).to.eql([]);
    expect(statements.filter((sql) => sql.includes('posts'))).to.not.eql([]);
  });

  it('leaves no parent behind a failure, and the test goes on', () =>
    strictly(async () => {
      const factory = createFactory(on.db);
      expect((await rejection(factory.create('posts', { title: null }))).code).to.equal('KNEX_SANDBOX_ROW_REFUSED');
      expect(await count('users')).to.equal(0);
      await factory.create('posts');
      expect(await count('users')).to.equal(1);
    }));

  it("runs calls side by side, and inside the application's transaction", () =>
    strictly(async () => {
      const factory = createFactory(on.db);
      await Promise.all([factory.create('posts'), factory.create('posts'), createFactory(on.db).create('users')]);
      await on.db.transaction((trx) => createFactory(trx).create('posts'));
      expect([await count('users'), await count('posts')]).to.eql([4, 3]);
    }));

  it('sees a table made in the test, and another of that name in the next', async () => {
    const factory = createFactory(on.db);
    for (const columns of [['a'], ['a', 'b'], ['c']]) {
      await withRollback(on.db, async () => {
        await makeTable(columns.map((name) => `${name} int not null`).join());
        expect(await factory.create('draft')).to.have.all.keys(columns);
        if (on.engine === 'mysql') await on.db.raw('drop temporary table draft');
      });
    }
    expect((await rejection(factory.build('draft'))).code).to.equal('KNEX_SANDBOX_UNKNOWN_TABLE');
  });

  if (on.engine !== 'mysql') {
    it('sees a change in the middle of a test, and its undoing', async () => {
      const factory = createFactory(on.db);
      await withRollback(on.db, async () => {
        expect(await factory.build('users')).to.have.all.keys('email');
        await on.db.raw('alter table users rename column email to login');
        expect(await factory.build('users')).to.have.all.keys('login');
      });
      expect(await factory.build('users')).to.have.all.keys('email');
    });
  }
});
