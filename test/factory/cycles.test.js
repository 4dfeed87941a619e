const { expect } = require('chai');
const { createFactory, withRollback } = require('knex-sandbox');
const { ALL_DRIVERS, describeOn, using } = require('../support/databases');
const { committed } = require('../support/library');
const { rejection } = require('../support/rejection');
const { distinct, key, tablesOn } = require('./tables');

const BROKEN_KEY = /^(?:23503|ER_NO_REFERENCED_ROW_2|SQLITE_CONSTRAINT(?:_FOREIGNKEY)?)$/;
const GRAPHS = Number(process.env.FACTORY_CYCLE_GRAPHS ?? 4);

describeOn(ALL_DRIVERS, 'createFactory: cycles of required keys', (on) => {
  const { count, schema, sql } = tablesOn(on);
  const scoped = (title, test) =>
    it(title, () => withRollback(on.db, () => test(createFactory(on.db)), { strict: true }));

  before(() =>
    schema({
      towns: ['id serial'],
      shops: ['id serial', 'boss_id int not null unique', key('boss_id', 'clerks')],
      clerks: [
        'id serial',
        'name varchar(20) not null',
        'shop_id int not null',
        'town_id int not null',
        key('shop_id', 'shops'),
        key('town_id', 'towns'),
      ],
      sales: [
        'id serial',
        'shop_id int not null',
        'clerk_id int not null',
        key('shop_id', 'shops'),
        key('clerk_id', 'clerks'),
      ],
    }),
  );

  async function expectKeysChecked(db) {
    const [{ id }] = await db('towns');
    const orphan = db.transaction((trx) => trx('clerks').insert({ name: 'x', shop_id: -1, town_id: id }));
    expect((await rejection(orphan)).code).to.match(BROKEN_KEY);
  }

  scoped('makes one row of each table, which point at each other', async (factory) => {
    const shop = await factory.define('clerks', { name: 'ann' }).create('shops');
    const [boss, ...others] = await on.db('clerks');
    expect(boss).to.include({ id: shop.boss_id, shop_id: shop.id, name: 'ann' });
    expect(others).to.eql([]);
    expect(await on.db('shops')).to.eql([shop]);
    await expectKeysChecked(on.db);
    expect(await committed(on.config, (db) => db('shops'))).to.eql([]);
  });

  scoped('starts at any table of a cycle, or below it, and keeps a given key', async (factory) => {
    const clerk = await factory.create('clerks', { id: 700 });
    expect(await on.db('shops')).to.eql([{ id: clerk.shop_id, boss_id: 700 }]);
    await factory.create('sales');
    expect(await count('sales')).to.equal(1);
  });

  scoped('shares parents in a cycle, unless a unique key forbids that', async (factory) => {
    expect(distinct(await factory.createMany('clerks', 250), 'shop_id')).to.equal(1);
    expect(distinct(await factory.createMany('shops', 250), 'boss_id')).to.equal(250);
    expect([await count('shops'), await count('clerks'), await count('towns')]).to.eql([251, 500, 2]);
  });

  scoped('refuses a given key that names no row, in any table of the cycle', async (factory) => {
    const errors = [await rejection(factory.create('clerks', { town_id: 404 }))];
    errors.push(await rejection(factory.define('clerks', { town_id: 404 }).create('shops')));
    for (const error of errors) {
      expect(error.code).to.equal('KNEX_SANDBOX_ROW_REFUSED');
      expect(error.message).to.include('clerks.town_id').and.not.include('insert into');
    }
    expect([await count('shops'), await count('clerks')]).to.eql([0, 0]);
    await factory.create('towns');
    await expectKeysChecked(on.db);
  });

  scoped('gets past rows that were inserted with their ids', async (factory) => {
    const last = await factory.create('shops');
    const clerk = (n) => ({ id: last.boss_id + n + 1, shop_id: last.id });
    const clerks = await factory.createMany('clerks', 20, clerk);
    await factory.createMany('shops', 20, (n) => ({ id: last.id + n + 1, boss_id: clerks[n].id }));
    await factory.create('shops');
    expect(await count('shops')).to.equal(22);
  });

  it("commits a cycle, also beside other calls, and leaves the keys of the user's transaction checked", async () => {
    await schema({
      cars: ['id serial', 'driver_id int not null unique', key('driver_id', 'drivers')],
      drivers: ['id serial', 'car_id int not null', key('car_id', 'cars')],
    });
    await on.db.transaction(async (trx) => {
      await createFactory(trx).create('cars');
      await rejection(createFactory(trx).create('cars', { id: (await trx('cars').first()).id }));
      const orphan = trx.transaction((inner) => inner('drivers').insert({ car_id: -1 }));
      expect((await rejection(orphan)).code).to.match(BROKEN_KEY);
    });
    expect(await committed(on.config, (db) => db('cars'))).to.have.length(1);
    const factory = createFactory(on.db);
    await Promise.all(Array.from({ length: 6 }, () => factory.create('cars')));
    expect(await count('drivers')).to.equal(7);
  });

  if (on.engine !== 'mysql') {
    it('still fails the commit of a transaction that had broken a deferred key', async () => {
      await schema({ visits: ['town_id int', `${key('town_id', 'towns')} deferrable initially deferred`] });
      const work = async (trx) => {
        await trx('visits').insert({ town_id: 404 });
        await createFactory(trx).create('shops');
      };
      // On SQLite, a connection whose commit has failed is still in its transaction.
      const error = await using(on.config, (db) => rejection(db.transaction(work)));
      expect(error.message).to.match(/^commit.*foreign key/is);
      expect(await count('visits')).to.equal(0);
    });
  }

  it('keeps rows apart that point back at one row, and have a unique key with it', async () => {
    await schema({
      ships: [
        'id serial',
        'captain_id int not null',
        'mate_id int not null',
        key('captain_id', 'crew'),
        key('mate_id', 'crew'),
      ],
      crew: [
        'id serial',
        'ship_id int not null',
        'bunk int not null check (bunk between 1 and 2)',
        'unique (ship_id, bunk)',
        key('ship_id', 'ships'),
      ],
    });
    for (let seed = 0; seed < 8; seed++) {
      await withRollback(on.db, async () => {
        await createFactory(on.db, { seed }).create('ships');
        expect(await on.db('crew').distinct('ship_id', 'bunk')).to.have.length(2);
      });
    }
  });

  if (on.engine !== 'sqlite') {
    it('does not wait for the uncommitted rows of another connection', async () => {
      const first = await on.db.transaction();
      const second = await on.db.transaction();
      try {
        const shops = [await createFactory(first).create('shops'), await createFactory(second).create('shops')];
        expect(distinct(shops, 'id')).to.equal(2);
      } finally {
        await Promise.all([first.rollback(), second.rollback()]);
      }
    });
  }

  it('closes cycles through shared and composite keys', async () => {
    await schema({
      people: ['id int primary key', key('id', 'passports')],
      passports: ['id int primary key', key('id', 'people')],
      users: ['id serial', 'profile_id int not null', key('profile_id', 'profiles', 'user_id')],
      profiles: ['user_id int primary key', key('user_id', 'users')],
      teams: [
        'tenant int',
        'id int',
        'lead_id int not null',
        'primary key (tenant, id)',
        key('tenant, lead_id', 'players', 'tenant, id'),
      ],
      players: [
        'tenant int',
        'id int',
        'team_id int not null',
        'primary key (tenant, id)',
        key('tenant, team_id', 'teams', 'tenant, id'),
      ],
    });
    await withRollback(on.db, async () => {
      const factory = createFactory(on.db);
      for (const table of ['people', 'users', 'profiles', 'teams']) await factory.createMany(table, 3);
      expect(await count('passports')).to.equal(3);
      const team = await factory.create('teams', { tenant: 7 });
      expect(await on.db('players').where({ tenant: 7, team_id: team.id }).pluck('id')).to.eql([team.lead_id]);
    });
  });

  it('fills every table of random graphs of required keys', async function () {
    this.timeout(20_000 + GRAPHS * 5000);
    for (let graph = 1; graph <= GRAPHS; graph++) {
      let state = graph * 7919;
      const below = (limit) => {
        state = (state * 48_271) % 2_147_483_647;
        return state % limit;
      };
      const names = [0, 1, 2, 3].map((n) => `g${graph}_${n}`);
      const isCounted = names.map(() => below(2) === 0);
      // Two rows cannot point back at one row through a unique key, so a graph has either forks or unique keys.
      const mayBeUnique = graph % 2 === 0;
      const references = names.map(() =>
        Array.from({ length: mayBeUnique ? 1 : 1 + below(2) }, () => below(names.length)),
      );
      const itemsOf = (table) => [
        isCounted[table] ? 'id serial' : 'id varchar(12) primary key',
        ...references[table].map(
          (parent, n) =>
            `k${n} ${isCounted[parent] ? 'int' : 'varchar(12)'} not null ${mayBeUnique && below(2) ? 'unique' : ''}`,
        ),
        ...references[table].map((parent, n) => key(`k${n}`, names[parent])),
      ];
      await schema(Object.fromEntries(names.map((name, table) => [name, itemsOf(table)])));
      await withRollback(on.db, async () => {
        for (const name of names) expect(await createFactory(on.db).createMany(name, 3)).to.have.length(3);
        for (const [table, name] of names.entries()) {
          for (const [n, parent] of references[table].entries()) {
            expect(await on.db(name).whereNotIn(`k${n}`, on.db(names[parent]).select('id'))).to.eql([]);
          }
        }
      });
    }
  });

  if (on.engine === 'postgres') {
    it('names a cycle through a table with a rule, and the override that breaks it', async () => {
      await schema({
        hens: ['id serial', 'egg_id int not null', key('egg_id', 'eggs')],
        eggs: ['id serial', 'hen_id int not null', key('hen_id', 'hens')],
      });
      await sql({ postgres: 'create rule announce as on insert to eggs do also notify eggs' });
      const error = await rejection(createFactory(on.db).create('hens'));
      expect(error.code).to.equal('KNEX_SANDBOX_REQUIRED_CYCLE');
      expect(error.message)
        .to.include('hens.egg_id -> eggs.hen_id -> hens')
        .and.include("create('hens', { egg_id: ... })");
    });
  }
});
