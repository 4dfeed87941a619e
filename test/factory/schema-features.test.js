const { expect } = require('chai');
const { createFactory, recordQueries, withRollback } = require('knex-sandbox');
const { ALL_DRIVERS, describeOn } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { distinct, key, tablesOn } = require('./tables');

describeOn(ALL_DRIVERS, 'createFactory: defaults, triggers, rules and odd names', (on) => {
  const { count, schema, sql } = tablesOn(on);
  const scoped = (test) => withRollback(on.db, () => test(createFactory(on.db)), { strict: true });

  describe('a foreign key with a default', () => {
    it('gets the parent that the default names, once', async () => {
      await schema({
        zones: ['code varchar(9) primary key', 'label varchar(9) not null'],
        parcels: [
          'id serial',
          "origin varchar(9) not null default 'home'",
          "target varchar(9) default 'home'",
          key('origin', 'zones', 'code'),
          key('target', 'zones', 'code'),
        ],
      });
      await scoped(async (factory) => {
        factory.define('zones', { code: 'other', label: 'made' });
        for (const parcel of await factory.createMany('parcels', 2)) expect(parcel.origin).to.equal('home');
        const { queries } = await recordQueries(() => factory.create('parcels'));
        expect(queries).to.have.length(1);
        expect(await on.db('zones')).to.eql([{ code: 'home', label: 'made' }]);
        const refusal = await rejection(factory.create('parcels', { origin: 'nowhere' }));
        expect(refusal.code).to.equal('KNEX_SANDBOX_ROW_REFUSED');
      });
    });

    it('gets a parent where the default is 0 and the parent counts its ids', async () => {
      await schema({
        owners: ['id serial'],
        pets: ['id serial', 'owner_id int not null default 0', key('owner_id', 'owners')],
      });
      await scoped(async (factory) => {
        const pet = await factory.create('pets');
        expect(await on.db('owners').pluck('id')).to.eql([pet.owner_id]);
      });
    });

    it('points a row at itself until the default names a row of its own table', async () => {
      await schema({ folders: ['id serial', 'parent_id int not null default 900', key('parent_id', 'folders')] });
      await scoped(async (factory) => {
        const first = await factory.create('folders');
        expect(first.parent_id).to.equal(first.id);
        await factory.create('folders', { id: 900 });
        expect(await factory.create('folders')).to.include({ parent_id: 900 });
        expect(await count('folders')).to.equal(3);
      });
    });

    if (on.engine !== 'mysql') {
      it('follows a default that only the database can work out', async () => {
        const random = on.engine === 'postgres' ? 'gen_random_uuid()::text' : 'hex(randomblob(8))';
        await schema({
          regions: ['code text primary key'],
          depots: [
            "named text not null default (replace('xu', 'x', 'e'))",
            "absent text default (nullif('a', 'a'))",
            `fresh text not null default (${random})`,
            ...['named', 'absent', 'fresh'].map((column) => key(column, 'regions', 'code')),
          ],
        });
        await scoped(async (factory) => {
          const depot = await factory.create('depots');
          expect(depot).to.include({ named: 'eu', absent: null });
          expect(await on.db('regions').pluck('code')).to.have.members(['eu', depot.fresh]);
        });
      });
    }

    if (on.engine === 'sqlite') {
      it('reads a default without single quotes as text', async () => {
        await schema({
          tiers: ['id text primary key'],
          plans: ['a text default Basic', 'b text default "gold"', key('a', 'tiers'), key('b', 'tiers')],
        });
        await scoped(async (factory) => {
          await factory.create('plans');
          expect(await on.db('tiers').pluck('id')).to.have.members(['Basic', 'gold']);
        });
      });
    }
  });

  it('takes a dot as part of the name of a table or column', async () => {
    await on.db.raw(
      'create table "app.kinds" ("kind.id" int primary key)'.replaceAll('"', on.engine === 'mysql' ? '`' : '"'),
    );
    const child = `create table "app.v1.items" ("a.b" int not null, foreign key ("a.b") references "app.kinds" ("kind.id"))`;
    await sql({ mysql: child.replaceAll('"', '`'), other: child });
    await scoped(async (factory) => {
      factory.define('app.kinds', { 'kind.id': 5 });
      expect(await factory.create('app.v1.items')).to.eql({ 'a.b': 5 });
      const home = { postgres: 'public', mysql: on.name, sqlite: 'main' }[on.engine];
      expect(await factory.create(`${home}.app.kinds`, { 'kind.id': 6 })).to.eql({ 'kind.id': 6 });
      expect((await rejection(factory.create('app.v1.items', { 'a.b': null }))).message).to.include('{ "a.b": ... }');
      expect((await rejection(factory.create('app.kindz'))).message).to.include('Did you mean "app.kinds"?');
    });
  });

  if (on.engine === 'sqlite') return;

  const beforeInsert = (table, body) =>
    sql({
      postgres: [
        `create function ${table}_fill() returns trigger language plpgsql as $$ begin ${body.replaceAll('set ', '')} return new; end $$`,
        `create trigger fill before insert on ${table} for each row execute function ${table}_fill()`,
      ],
      mysql: `create trigger ${table}_fill before insert on ${table} for each row begin ${body} end`,
    });

  it('leaves a column to a trigger that fills it when it is null', async () => {
    await schema({
      invoices: [
        'id serial',
        'title varchar(40) not null',
        'number varchar(50) not null unique',
        'slug varchar(50) not null',
        'email varchar(50) not null',
      ],
    });
    await beforeInsert(
      'invoices',
      `if new.number is null then set new.number = concat('N-', new.title); end if;
       set new.slug = coalesce(new.slug, upper(new.title));
       set new.email = upper(new.email);`,
    );
    await scoped(async (factory) => {
      await factory.create('invoices');
      const { result, queries } = await recordQueries(() => factory.create('invoices', { title: 'a' }));
      expect(result).to.include({ number: 'N-a', slug: 'A' });
      expect(result.email).to.match(/@EXAMPLE.COM$/);
      expect(queries).to.have.length(1);
      expect(await factory.create('invoices', { number: 'mine' })).to.include({ number: 'mine' });
      expect(await factory.build('invoices')).to.have.keys('title', 'number', 'slug', 'email');
    });
  });

  it('fills a column that a trigger fills only sometimes', async () => {
    await schema({ tickets: ['id serial', 'urgent int not null default 0', 'note varchar(30) not null'] });
    await beforeInsert('tickets', "if new.urgent = 1 and new.note is null then set new.note = 'now'; end if;");
    await scoped(async (factory) => {
      expect(await factory.create('tickets', { urgent: 1 })).to.include({ note: 'now' });
      expect((await factory.create('tickets')).note).to.match(/^note-/);
    });
  });

  it("makes values of the engine's own types", async () => {
    const types = {
      postgres:
        'tsvector tsquery point line lseg box path polygon circle int4range int8range numrange daterange tsrange tstzrange',
      mysql: 'geometry point linestring polygon multipoint multilinestring multipolygon geometrycollection',
    }[on.engine].split(' ');
    await schema({ shapes: ['id serial', ...types.map((type) => `a_${type} ${type} not null`)] });
    await scoped(async (factory) => {
      expect(distinct(await factory.createMany('shapes', 3), 'id')).to.equal(3);
      const read = on.engine === 'mysql' ? 'st_astext(??) is not null' : '??::text is not null';
      for (const type of types) expect(await on.db('shapes').whereRaw(read, [`a_${type}`])).to.have.length(3);
    });
  });

  if (on.engine !== 'postgres') return;

  it('leaves a type that it cannot make to a trigger', async () => {
    await schema({ pages: ['title text not null', 'words tsvector not null', 'mark pg_lsn not null'] });
    await beforeInsert('pages', "new.mark := 'A/10000000'; new.words := to_tsvector('simple', new.title);");
    await scoped(async (factory) => {
      expect(await factory.create('pages', { title: 'cat' })).to.eql({
        title: 'cat',
        words: "'cat':1",
        mark: 'A/10000000',
      });
    });
  });

  it('finds the rows that a conditional rule stores elsewhere', async () => {
    await sql({
      postgres: [
        'create table payments (id serial primary key, year int not null, memo text not null)',
        'create table old_payments () inherits (payments)',
        `create rule route as on insert to payments where new.year < 2000
         do instead insert into old_payments values (default, new.year, new.memo)`,
        "insert into payments (year, memo) values (1990, 'stored')",
      ],
    });
    await scoped(async (factory) => {
      await factory.create('payments');
      const rows = await factory.createMany('payments', 4, (index) => ({ year: 1998 + index }));
      expect(rows.map(({ year }) => year)).to.eql([1998, 1999, 2000, 2001]);
      for (const row of rows) expect(await on.db('payments').where({ id: row.id })).to.eql([row]);
      expect((await rejection(factory.create('payments', { memo: null }))).message)
        .to.include('payments.memo')
        .and.not.include('insert into');
    });
  });

  it('fits a row to one of the tables that a trigger routes it to', async () => {
    await sql({
      postgres: [
        'create table readings (id serial, taken date not null)',
        "create table readings_2007 (check (taken >= '2007-01-01' and taken < '2008-01-01')) inherits (readings)",
      ],
    });
    await beforeInsert('readings', 'insert into readings_2007 values (new.*); return null;');
    await scoped(async (factory) => {
      expect(await factory.createMany('readings', 2)).to.eql(await on.db('readings_2007').orderBy('id'));
    });
  });

  it('ignores a check that is not enforced', async function () {
    const { rows } = await on.db.raw('show server_version_num');
    if (Number(rows[0].server_version_num) < 180_000) this.skip();
    await schema({ levels: ['n int not null check (n > 0)', 'check (n < 0) not enforced'] });
    await scoped(async (factory) => expect((await factory.create('levels')).n).to.be.above(0));
  });
});
