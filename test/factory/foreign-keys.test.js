const { expect } = require('chai');
const { createFactory } = require('knex-sandbox');
const { MAIN_DRIVERS, describeOn } = require('../support/databases');
const { belongsTo, distinct, tablesOn } = require('./tables');

describeOn(MAIN_DRIVERS, 'createFactory: foreign keys', (on) => {
  const { table, count, sql } = tablesOn(on);
  let factory;
  const added = async (tables, work) => {
    const before = await Promise.all(tables.map(count));
    await work();
    return (await Promise.all(tables.map(count))).map((after, index) => after - before[index]);
  };

  before(async () => {
    await table('users', (t) => {
      t.increments();
      t.string('name').notNullable();
      t.string('handle', 30).unique();
      t.integer('manager_id').unsigned().references('users.id');
    });
    await table('orders', (t) => {
      t.increments();
      belongsTo(t, 'user_id', 'users');
      t.integer('reviewer_id').unsigned().defaultTo(null).references('users.id');
    });
    await table('items', (t) => {
      belongsTo(t, 'order_id', 'orders');
      t.integer('line').notNullable();
      t.primary(['order_id', 'line']);
    });
    await table('tenants', (t) => t.increments());
    for (const name of ['members', 'projects']) {
      await table(name, (t) => {
        belongsTo(t, 'tenant_id', 'tenants');
        t.integer('id').notNullable().unique();
        t.primary(['tenant_id', 'id']);
      });
    }
    await table('tasks', (t) => {
      t.integer('tenant_id').unsigned().notNullable();
      for (const [column, parent] of [
        ['member_id', 'members'],
        ['project_id', 'projects'],
        ['helper_id', 'members'],
      ]) {
        t.integer(column)[column === 'helper_id' ? 'nullable' : 'notNullable']();
        t.foreign(['tenant_id', column]).references(['tenant_id', 'id']).inTable(parent);
      }
    });
  });
  beforeEach(() => (factory = createFactory(on.db)));

  it('creates required parents and theirs, and no others', async () => {
    expect(await added(['users', 'orders', 'items'], () => factory.create('items'))).to.eql([1, 1, 1]);
    expect(await factory.create('orders', { reviewer_id: null })).to.include({ reviewer_id: null });
    expect(await factory.create('users')).to.include({ manager_id: null });
  });

  it("takes the key's value as an override", async () => {
    const { id } = await factory.create('users');
    expect(await added(['users'], () => factory.create('orders', { user_id: id }))).to.eql([0]);
    expect(await on.db('orders').where({ user_id: id })).to.have.length(1);
  });

  it('shares one parent within a batch', async () => {
    expect(await added(['users', 'orders'], () => factory.createMany('items', 20))).to.eql([1, 1]);
    expect(await added(['orders'], () => factory.createMany('items', 5, (line) => ({ line })))).to.eql([1]);
  });

  it('gives each row its own parent where a unique key needs that', async () => {
    expect(await added(['users', 'orders'], () => factory.createMany('items', 5, { line: 1 }))).to.eql([1, 5]);
    await table('profiles', (t) => t.integer('user_id').unsigned().primary().references('users.id'));
    expect(await added(['users'], () => factory.createMany('profiles', 3))).to.eql([3]);
    await table('follows', (t) => {
      belongsTo(t, 'follower_id', 'users');
      belongsTo(t, 'followed_id', 'users');
      t.primary(['follower_id', 'followed_id']);
      t.check('follower_id <> followed_id');
    });
    const [first] = await factory.createMany('follows', 4);
    expect(await factory.createMany('follows', 4, { followed_id: first.followed_id })).to.have.length(4);
  });

  it('fills a nullable unique column that is pointed at', async () => {
    await table('mentions', (t) => t.string('handle', 30).notNullable().references('users.handle'));
    const { handle } = await factory.create('mentions');
    expect(await on.db('users').where({ handle })).to.have.length(1);
  });

  it("makes a parent's key short enough for the child's column", async () => {
    await table('countries', (t) => t.string('code', 100).primary());
    await table('cities', (t) => t.string('country', 2).notNullable().references('countries.code'));
    expect((await factory.create('cities')).country).to.have.length(2);
  });

  it('keeps the parents of composite keys that share a column in agreement', async () => {
    const parents = ['tenants', 'members', 'projects'];
    expect(await added(parents, () => factory.createMany('tasks', 3))).to.eql([1, 1, 1]);
    const tenant = await factory.create('tenants');
    expect(await added(parents, () => factory.create('tasks', { tenant_id: tenant.id }))).to.eql([0, 1, 1]);
    const member = await factory.create('members');
    expect(await added(parents, () => factory.create('tasks', { member_id: member.id }))).to.eql([0, 0, 1]);
    expect(await added(parents, () => factory.create('tasks', { tenant_id: 900 }))).to.eql([1, 1, 1]);
  });

  it('points a row at itself when a key to its own table is required', async () => {
    await table('nodes', (t) => {
      t.increments();
      belongsTo(t, 'root_id', 'nodes');
    });
    const rows = [await factory.create('nodes'), ...(await factory.createMany('nodes', 2))];
    expect(rows.map((row) => row.root_id)).to.eql(rows.map((row) => row.id));
    expect(await factory.create('nodes', { root_id: 1 })).to.eql({ id: 4, root_id: 1 });
  });

  it('builds without parents, and leaves their keys out', async () => {
    let values;
    expect(await added(['orders', 'items'], async () => (values = await factory.build('items')))).to.eql([0, 0]);
    expect(values).to.have.all.keys('line');
    expect(await factory.build('items', { order_id: 5 })).to.include({ order_id: 5 });
  });

  it('applies definitions to parents', async () => {
    factory.define('users', { name: (index) => `user ${index}` });
    const orders = [await factory.create('orders'), await factory.create('orders')];
    const users = await on
      .db('users')
      .whereIn(
        'id',
        orders.map((order) => order.user_id),
      )
      .orderBy('id');
    expect(users.map((user) => user.name)).to.eql(['user 0', 'user 1']);
  });

  it('lets a definition create a parent with the same factory', async () => {
    factory.define('orders', { reviewer_id: async () => (await factory.create('users')).id });
    expect(distinct(await factory.createMany('orders', 3), 'reviewer_id')).to.equal(3);
  });

  if (on.engine !== 'sqlite') {
    it('follows keys into another schema, where a table has the same name', async () => {
      const other = `${on.name}_other`;
      await on.db.raw('create schema ??', [other]);
      try {
        await sql({
          other: [
            `create table ${other}.tenants (code varchar(5) primary key)`,
            `create table ${other}.users (id int primary key, code varchar(5) not null, foreign key (code) references ${other}.tenants (code))`,
            `create table visits (user_id int not null, foreign key (user_id) references ${other}.users (id))`,
          ],
        });
        factory.define('users', { name: 'only for the other users' });
        const counted = ['users', `${other}.users`, `${other}.tenants`];
        expect(await added(counted, () => factory.create('visits'))).to.eql([0, 1, 1]);
        expect(await factory.create(`${other}.users`)).to.have.all.keys('id', 'code');
      } finally {
        await on.db.schema.dropTableIfExists('visits');
        await sql({ postgres: `drop schema ${other} cascade`, mysql: `drop schema ${other}` });
      }
    });
  }

  if (on.engine === 'postgres') {
    it('makes rows that a partition takes, and points at a partitioned table', async () => {
      await on.db.raw(`
        create table events (day date primary key) partition by range (day);
        create table events_a partition of events for values from ('1990-01-01') to ('1990-02-01');
        create table events_b partition of events for values from ('1991-01-01') to ('1991-02-01');
        create table alerts (day date not null unique references events)`);
      expect(await added(['events'], () => factory.createMany('alerts', 40))).to.eql([40]);
    });
  }
});
