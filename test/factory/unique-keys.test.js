const { expect } = require('chai');
const { createFactory } = require('knex-sandbox');
const { MAIN_DRIVERS, describeOn } = require('../support/databases');
const { skipWithout } = require('../support/features');
const { rejection } = require('../support/rejection');
const { distinct, tablesOn } = require('./tables');

describeOn(MAIN_DRIVERS, 'createFactory: unique keys', (on) => {
  const { table, count } = tablesOn(on);
  const withEmail = (t) => {
    t.increments();
    t.string('email').notNullable().unique();
  };

  it('finds the last free values among existing rows, and then says that none is left', async function () {
    await skipWithout(this, on, 'checks');
    await table('seats', (t) => t.integer('seat').notNullable().unique().checkBetween([1, 300]));
    const free = [1, 77, 300];
    const taken = Array.from({ length: 300 }, (_, n) => n + 1).filter((seat) => !free.includes(seat));
    await on.db('seats').insert(taken.map((seat) => ({ seat })));
    const factory = createFactory(on.db);
    const rows = [await factory.create('seats'), ...(await factory.createMany('seats', 2))];
    expect(rows.map((row) => row.seat)).to.have.members(free);
    const error = await rejection(factory.create('seats'));
    expect(error.code).to.equal('KNEX_SANDBOX_NO_VALUE');
    expect(error.message).to.include('seats.seat').and.include('is taken');
  });

  it('finds fractions that a float holds only nearly', async () => {
    await table('rates', (t) => t.float('rate').notNullable().unique().checkBetween([0.1, 0.2]));
    for (let made = 0; made < 9; made++) await createFactory(on.db, { seed: 1 }).create('rates');
    expect(distinct(await on.db('rates'), 'rate')).to.equal(9);
  });

  it('uses every combination of a composite key', async () => {
    await table('grid', (t) => {
      t.boolean('flag').notNullable();
      t.enu('size', ['s', 'm', 'l', 'xl']).notNullable();
      t.unique(['flag', 'size']);
    });
    await createFactory(on.db).createMany('grid', 3, { flag: true });
    await createFactory(on.db).createMany('grid', 5);
    expect(distinct(await on.db('grid'), 'flag', 'size')).to.equal(8);
  });

  it('keeps clear of a value that a later row of the batch is given', async function () {
    await skipWithout(this, on, 'checks');
    await table('slots', (t) => t.integer('slot').notNullable().unique().checkIn([1, 2, 3]));
    const given = [{}, { slot: 1 }, { slot: 3 }];
    const rows = await createFactory(on.db).createMany('slots', 3, (index) => given[index]);
    expect(rows.map((row) => row.slot)).to.eql([2, 1, 3]);
  });

  it('leaves a default in a key alone until it would be a duplicate', async () => {
    await table('versions', (t) => {
      t.string('document').notNullable();
      t.integer('version').notNullable().defaultTo(1);
      t.unique(['document', 'version']);
    });
    const factory = createFactory(on.db);
    expect((await factory.createMany('versions', 2)).map((row) => row.version)).to.eql([1, 1]);
    expect(await factory.create('versions', { document: 'a' })).to.include({ version: 1 });
    expect(distinct(await factory.createMany('versions', 3, { document: 'a' }), 'version')).to.equal(3);
  });

  it('avoids the rows of earlier factories with the same seed', async () => {
    await table('again', withEmail);
    for (const size of [500, 1, 1, 500, 1]) await createFactory(on.db, { seed: 1 }).createMany('again', size);
    expect(await count('again')).to.equal(1003);
  });

  it('avoids the rows of factories that run at the same time', async () => {
    await table('racing', withEmail);
    const shared = createFactory(on.db, { seed: 1 });
    const factories = [shared, shared, shared, ...[1, 1, 1].map((seed) => createFactory(on.db, { seed }))];
    await Promise.all(factories.map((factory) => factory.createMany('racing', 3)));
    expect(await count('racing')).to.equal(18);
  });

  it('gets past rows that were inserted with their ids', async () => {
    await table('seeded', withEmail);
    await on.db('seeded').insert(Array.from({ length: 20 }, (_, n) => ({ id: n + 1, email: `${n}` })));
    expect((await createFactory(on.db).create('seeded')).id).to.be.above(20);
  });

  it('builds values that differ from each other and from stored ones', async () => {
    await table('built', (t) =>
      t
        .integer('n')
        .notNullable()
        .unique()
        .checkBetween([
          [1, 2],
          [5, 12],
        ]),
    );
    await createFactory(on.db, { seed: 1 }).createMany('built', 4);
    const factory = createFactory(on.db, { seed: 1 });
    for (let made = 0; made < 6; made++) await on.db('built').insert(await factory.build('built'));
    expect(await count('built')).to.equal(10);

    await table('unsaved', withEmail);
    expect(distinct([await factory.build('unsaved'), await factory.build('unsaved')], 'email')).to.equal(2);
  });

  if (on.engine !== 'mysql') {
    it('heeds partial indexes and indexes on expressions', async () => {
      await table('partial', (t) => {
        t.string('code', 1).notNullable();
        t.boolean('main').notNullable().defaultTo(false);
      });
      await on.db.raw('create unique index one_main on partial (main) where main');
      await on.db.raw('create unique index any_case on partial (lower(code))');
      const rows = await createFactory(on.db).createMany('partial', 30);
      expect(rows.filter((row) => row.main)).to.eql([]);
      expect(distinct(rows, 'code')).to.equal(30);
    });
  }
});
