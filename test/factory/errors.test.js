const { expect } = require('chai');
const { SandboxError, createFactory } = require('knex-sandbox');
const { ALL_DRIVERS, describeOn } = require('../support/databases');
const { skipWithout } = require('../support/features');
const { rejection } = require('../support/rejection');
const { belongsTo, tablesOn } = require('./tables');

describeOn(ALL_DRIVERS, 'createFactory: errors', (on) => {
  const { table, count } = tablesOn(on);
  const child = (name, build) =>
    table(name, (t) => {
      t.increments();
      belongsTo(t, 'user_id', 'users');
      build(t);
    });
  async function expectFailure(promise, code, ...phrases) {
    const error = await rejection(promise);
    expect(error)
      .to.be.instanceOf(SandboxError)
      .and.include({ code: `KNEX_SANDBOX_${code}` });
    for (const phrase of phrases) expect(error.message).to.include(phrase);
    expect(await count('users')).to.equal(0);
    return error;
  }

  before(async () => {
    await table('users', (t) => t.increments());
    await child('orders', (t) => {
      t.integer('quantity').notNullable().checkPositive();
      t.string('reference', 40).notNullable().unique();
    });
  });

  it('suggests the nearest table and column', async () => {
    const factory = createFactory(on.db);
    await expectFailure(factory.create('ordres'), 'UNKNOWN_TABLE', '"ordres"', 'Did you mean "orders"?');
    await expectFailure(factory.create('nowhere.orders'), 'UNKNOWN_TABLE', 'Did you mean "orders"?');
    await expectFailure(factory.create('orders"; drop table `users`; --'), 'UNKNOWN_TABLE');
    await expectFailure(factory.build('orders', { quantty: 1 }), 'UNKNOWN_COLUMN', 'Did you mean "quantity"?');
    const late = (index) => (index === 2 ? { userId: 1 } : {});
    await expectFailure(factory.createMany('orders', 3, late), 'UNKNOWN_COLUMN', 'Did you mean "user_id"?');
  });

  it('notices a mistyped definition', async () => {
    await expectFailure(createFactory(on.db).define('user', {}).create('orders'), 'UNKNOWN_TABLE', '"users"?');
    await expectFailure(createFactory(on.db).define('users', { di: 1 }).create('orders'), 'UNKNOWN_COLUMN', '"id"?');
  });

  it('names the column of a check that nothing passes', async function () {
    await skipWithout(this, on, 'checks');
    await child('impossible', (t) => t.integer('level').notNullable().checkBetween([5, 1]));
    await expectFailure(
      createFactory(on.db).create('impossible'),
      'NO_VALUE',
      'impossible.level',
      "create('impossible', { level: ... })",
    );
  });

  it('names the column of a check that it cannot follow, also in a parent', async function () {
    await skipWithout(this, on, 'checks');
    await child('coded', (t) => {
      const code = t.string('code').notNullable();
      if (on.engine === 'sqlite') t.check("code glob '[A-Z][A-Z]'");
      else code.checkRegex('^[A-Z]{2}$');
    });
    await table('uses', (t) => belongsTo(t, 'coded_id', 'coded'));
    const factory = createFactory(on.db);
    const error = await expectFailure(factory.create('coded'), 'ROW_REFUSED', "create('coded', { code: ... })");
    expect(error.cause).to.be.instanceOf(Error);
    await expectFailure(
      factory.create('uses'),
      'ROW_REFUSED',
      "define('coded', { code: ... })",
      "create('uses', { coded_id: ... })",
    );
  });

  if (on.engine === 'postgres') {
    it('names the column of a type that it does not know', async () => {
      await child('places', (t) => t.specificType('spot', 'pg_lsn').notNullable());
      await expectFailure(
        createFactory(on.db).create('places'),
        'NO_VALUE',
        'places.spot',
        'type pg_lsn',
        '{ spot: ... }',
      );
    });
  }

  it('passes on the refusal of a given value, and keeps no row of any statement', async function () {
    await skipWithout(this, on, 'checks');
    const factory = createFactory(on.db);
    await expectFailure(factory.create('orders', { quantity: -1 }), 'ROW_REFUSED', 'orders.quantity', 'was given');
    await expectFailure(factory.create('orders', { quantity: null }), 'ROW_REFUSED', 'orders.quantity');
    await expectFailure(factory.create('orders', { user_id: 404 }), 'ROW_REFUSED', 'orders.user_id');
    const twice = (index) => ({ reference: `${index % 1200}` });
    const error = await expectFailure(factory.createMany('orders', 1201, twice), 'ROW_REFUSED', 'orders.reference');
    expect(error.message).to.have.length.below(400);
    expect(await count('orders')).to.equal(0);
  });

  it("passes on an error from the user's own function", async () => {
    const failure = new Error('no faker');
    const factory = createFactory(on.db).define('users', () => Promise.reject(failure));
    expect(await rejection(factory.create('orders'))).to.equal(failure);
  });

  it('refuses wrong arguments', async () => {
    const factory = createFactory(on.db);
    expect(() => createFactory(on.config)).to.throw(SandboxError, 'expected a knex instance');
    expect(() => createFactory(on.db, { sead: 1 })).to.throw(SandboxError, 'unknown option "sead"');
    expect(() => createFactory(on.db, { seed: NaN })).to.throw(SandboxError, 'a number or a string');
    expect(() => factory.define('users')).to.throw(SandboxError, 'expected the defaults');
    for (const call of [
      () => factory.create(),
      () => factory.create('users', [{}]),
      () => factory.create('users', null),
      () => factory.create('users', Promise.resolve({})),
      () => factory.createMany('users', -1),
      () => factory.createMany('users', { id: 1 }),
      () => factory.createMany('users', 2, () => 'name'),
    ]) {
      await expectFailure(call(), 'INVALID_ARGUMENT');
    }
  });
});
