const { expect } = require('chai');
const knex2 = require('knex2');
const sinon = require('sinon');
const { createFactory } = require('knex-sandbox');
const { ALL_DRIVERS, describeOn, using } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { belongsTo, distinct, tablesOn } = require('./tables');

const snake = (name) => name.replace(/[A-Z]|\d+/g, (part) => `_${part.toLowerCase()}`);
const camel = (name) => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());
const camelRow = (row) => Object.fromEntries(Object.entries(row).map(([key, value]) => [camel(key), value]));
const MAPPING = {
  wrapIdentifier: (name, quote) => quote(snake(name)),
  postProcessResponse: (result) => (Array.isArray(result) ? result.map(camelRow) : result && camelRow(result)),
};

describeOn(ALL_DRIVERS, 'createFactory: use', (on) => {
  const { table, count } = tablesOn(on);

  before(async () => {
    await table('app_users', (t) => {
      t.increments();
      t.string('login_name').notNullable().unique();
      t.string('address1').notNullable();
      t.integer('age').notNullable();
    });
    await table('blog_posts', (t) => {
      t.increments();
      belongsTo(t, 'author_id', 'app_users');
      t.string('page_title').notNullable();
    });
  });
  afterEach(async () => {
    sinon.restore();
    for (const name of ['blog_posts', 'app_users']) await on.db(name).del();
  });

  it('gives the same values for the same seed, and others for another', async () => {
    const build = (seed) => createFactory(on.db, { seed }).build('app_users');
    expect(await build(7)).to.eql(await build(7));
    expect(distinct([await build(7), await build(8), await build('7 of 9')], 'address1')).to.equal(3);
  });

  it('varies only unique keys without a seed', async () => {
    const rows = [await createFactory(on.db).build('app_users'), await createFactory(on.db).build('app_users')];
    expect([distinct(rows, 'login_name'), distinct(rows, 'address1', 'age')]).to.eql([2, 1]);
  });

  it('puts overrides before later definitions, and those before earlier ones', async () => {
    const unused = sinon.spy();
    const { create, define } = createFactory(on.db);
    define('app_users', { age: 1, address1: 'first', login_name: unused });
    define('app_users', (index) => ({ age: 20 + index }));
    expect(await create('app_users', { login_name: 'a' })).to.include({ age: 20, address1: 'first' });
    expect(await create('app_users', { login_name: 'b', address1: 'own' })).to.include({ age: 21, address1: 'own' });
    sinon.assert.notCalled(unused);
  });

  it("speaks the application's names, even where they do not map back", () =>
    using({ ...on.config, ...MAPPING }, async (db) => {
      const factory = createFactory(db).define('appUsers', { loginName: 'ada' });
      const post = await factory.create('blogPosts', { pageTitle: 'Hello' });
      expect(post)
        .to.eql(await db('blogPosts').first())
        .and.include({ pageTitle: 'Hello' });
      expect(await db('appUsers').first()).to.include({ id: post.authorId, loginName: 'ada' });
      expect(await factory.build('blogPosts', { authorId: 1 })).to.have.all.keys('authorId', 'pageTitle');
      expect((await rejection(factory.create('blogPosts', { pageTitel: '' }))).message).to.include('"pageTitle"?');
    }));

  it('works in a transaction, which outlives a failure and takes the rows with it', async () => {
    const trx = await on.db.transaction();
    const factory = createFactory(trx);
    const given = [{}, { page_title: null }, {}];
    const results = await Promise.allSettled(given.map((values) => factory.create('blog_posts', values)));
    const users = await trx('app_users');
    await trx.rollback();
    expect(results.map((result) => result.status)).to.eql(['fulfilled', 'rejected', 'fulfilled']);
    expect(users).to.have.length(2);
    expect(await count('app_users')).to.equal(0);
  });

  it('reads the schema once for all factories and transactions of an instance', () =>
    using(on.config, async (db) => {
      const sent = sinon.spy(Object.getPrototypeOf(db.client), 'query');
      const schemaReads = () => sent.args.filter(([, query]) => /pg_class|pragma_|show create/.test(query.sql)).length;
      await createFactory(db).create('blog_posts');
      const first = schemaReads();
      await createFactory(db).createMany('app_users', 2);
      await db.transaction((trx) => createFactory(trx).create('blog_posts'));
      expect(first).to.be.above(0).and.equal(schemaReads());
    }));

  it('catches up with a table that was changed out of its sight', async () => {
    // Straight to the driver, as from another process.
    const behindKnex = async (sql) => {
      const connection = await on.db.client.acquireConnection();
      await new Promise((resolve, reject) => {
        const done = (error) => (error ? reject(error) : resolve());
        if (on.client === 'better-sqlite3') resolve(connection.exec(sql));
        else connection[on.client === 'sqlite3' ? 'exec' : 'query'](sql, done);
      }).finally(() => on.db.client.releaseConnection(connection));
    };
    const factory = createFactory(on.db);
    await rejection(factory.create('moving'));
    await behindKnex('create table moving (a int not null)');
    expect(await factory.create('moving')).to.have.all.keys('a');
    await behindKnex(
      `alter table moving ${on.engine === 'mysql' ? 'change a b int not null' : 'rename column a to b'}`,
    );
    expect(await factory.create('moving')).to.have.all.keys('b');
    await behindKnex('alter table moving add column c int');
    expect(await factory.create('moving', { c: 1 })).to.include({ c: 1 });
  });

  it('shows the application nothing but the inserts', () =>
    using(on.config, async (db) => {
      const seen = [];
      db.on('query', (query) => seen.push(query.sql.replace(/[`"]| \(.*/g, '')));
      await createFactory(db).create('blog_posts');
      expect(seen).to.eql(['insert into app_users', 'insert into blog_posts']);
    }));

  it('keeps wide and long batches within the limits of a statement', async () => {
    await table('wide', (t) => {
      t.increments();
      for (let n = 0; n < 70; n++) t.integer(`c${n}`).notNullable();
      t.text('body', 'mediumtext');
    });
    const factory = createFactory(on.db);
    const rows = await factory.createMany('wide', 1100, (index) => ({ c0: index }));
    expect(rows.map((row) => row.c0))
      .to.eql([...rows.keys()])
      .and.have.length(1100);
    await factory.createMany('wide', 40, { body: 'x'.repeat(500_000) });
    expect(await count('wide')).to.equal(1140);
  });

  if (on.client !== 'mariadb') {
    it('works with knex 2', async () => {
      const db = knex2(on.config);
      const post = await createFactory(db)
        .create('blog_posts')
        .finally(() => db.destroy());
      expect(await on.db('blog_posts')).to.eql([post]);
    });
  }
});
