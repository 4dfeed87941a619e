const { expect } = require('chai');
const { createFactory } = require('knex-sandbox');
const { ALL_DRIVERS, describeOn } = require('../support/databases');
const { hasFeature, skipWithout } = require('../support/features');
const { distinct, tablesOn } = require('./tables');

const parsed = (json) => (typeof json === 'string' ? JSON.parse(json) : json);

describeOn(ALL_DRIVERS, 'createFactory: values', (on) => {
  const { table, sql } = tablesOn(on);

  it('fills required columns, and leaves defaults, generated and nullable columns to the database', async () => {
    await table('plain', (t) => {
      t.increments();
      t.string('title').notNullable();
      t.string('email').notNullable();
      t.uuid('token').notNullable();
      t.json('settings').notNullable();
      t.integer('quantity').notNullable();
      t.string('state').notNullable().defaultTo('new');
      t.string('note');
      t.specificType('twice', 'integer generated always as (quantity * 2) stored');
    });
    const row = await createFactory(on.db).create('plain', { quantity: 4, title: undefined });
    expect(row).to.eql(await on.db('plain').first());
    expect(row).to.include({ id: 1, quantity: 4, twice: 8, state: 'new', note: null });
    expect(row.title).to.match(/^title-\w{8}$/);
    expect(row.email).to.match(/^[\w-]+@example\.com$/);
    expect(row.token).to.match(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-8[\da-f]{3}-[\da-f]{12}$/);
    expect(parsed(row.settings)).to.be.an('object');
  });

  it('takes objects and arrays for JSON, raw SQL, subqueries, functions and an explicit null', async () => {
    await table('given', (t) => {
      t.increments();
      t.json('tags');
      t.json('more');
      t.integer('a');
      t.integer('b');
      t.integer('c');
      t.string('state').defaultTo('new');
    });
    const row = await createFactory(on.db).create('given', {
      tags: ['x', 'y'],
      more: { deep: true },
      a: on.db.raw('1 + ?', [2]),
      b: () => on.db.select(on.db.raw('5')),
      c: async () => 9,
      state: null,
    });
    expect([parsed(row.tags), parsed(row.more)]).to.eql([['x', 'y'], { deep: true }]);
    expect(row).to.include({ a: 3, b: 5, c: 9, state: null });
  });

  it('keeps the default of a column that only some rows of a batch give', async () => {
    await table('mixed', (t) => {
      t.increments();
      t.string('state').notNullable().defaultTo("it's new");
      t.integer('rank');
    });
    const given = [{}, { state: 'old', id: 50 }, { rank: 1 }];
    const rows = await createFactory(on.db).createMany('mixed', 3, (index) => given[index]);
    expect(rows.map(({ state, rank }) => [state, rank])).to.eql([
      ["it's new", null],
      ['old', null],
      ["it's new", 1],
    ]);
    expect(rows[1].id).to.equal(50);
  });

  it('makes rows that have no value to give', async () => {
    await table('bare', (t) => t.increments());
    expect(await createFactory(on.db).createMany('bare', 2)).to.eql([{ id: 1 }, { id: 2 }]);
    expect(await createFactory(on.db).createMany('bare', 0)).to.eql([]);
  });

  const checks = [
    ['a < b and b < c and a >= 1 and c <= 3', { a: 1, b: 2, c: 3 }],
    ['a = b + c and b > 500', {}],
    ['a + b + c <= 3 and a > 0 and b > 0 and c > 0', { a: 1, b: 1, c: 1 }],
    ['a - b >= 5000 and 100000 - c = a', {}],
    ['a % 7 = 3 and not (b < 1000) and c in (-4, -5)', {}],
    ['(a > 900 and b < 0) or c is null', {}],
    ["s like 'INV-%' and length(s) = 8", {}],
    ["s <> '' and s = upper(s)", {}],
    ['n is not null or a < a', {}],
    ['d > a + 1000', {}],
  ];
  checks.forEach(([condition, expected], index) => {
    it(`satisfies the check ${condition}`, async function () {
      await skipWithout(this, on, 'checks');
      await table(`checked_${index}`, (t) => {
        for (const name of 'abc') t.integer(name).notNullable();
        t.string('s').notNullable();
        t.integer('n');
        t.integer('d').notNullable().defaultTo(0);
        t.check(condition);
      });
      const rows = await createFactory(on.db).createMany(`checked_${index}`, 20);
      expect(rows).to.have.length(20);
      expect(rows[19]).to.include(expected);
    });
  });

  it('fits made values around given ones, and in ranges without whole numbers or beyond doubles', async function () {
    await skipWithout(this, on, 'checks');
    await table('spans', (t) => {
      t.date('starts').notNullable().unique();
      t.date('ends').notNullable().unique();
      t.decimal('price', 10, 4).notNullable();
      t.decimal('discounted', 10, 4).notNullable().checkPositive();
      t.double('ratio').notNullable().checkBetween([0.11, 0.12]);
      t.bigInteger('huge').notNullable().checkBetween([2e18, 3e18]);
      t.check('?? < ??', ['starts', 'ends']);
      t.check('?? > ??', ['price', 'discounted']);
    });
    const factory = createFactory(on.db);
    expect(Number((await factory.create('spans', { price: 0.002, starts: '2090-01-01' })).discounted)).to.be.below(
      0.002,
    );
    expect(await factory.createMany('spans', 30)).to.have.length(30);
  });

  it("fills the engine's own types", async () => {
    const [m, n] = (await hasFeature(on, 'negativeScales')) ? ['2, -3', '3, 5'] : ['2', '3, 3'];
    await sql({
      postgres: [
        "create type size as enum ('s', 'm')",
        'create domain positive as int not null check (value > 1000)',
        'create domain small_positive as positive check (value < 1003)',
        "create domain preset as text default 'kept'",
        `create table own (id int generated always as identity, a small_positive, b preset not null, c size not null,
          d size[] not null, e jsonb[] not null, f bytea[] not null, g interval not null, h cidr not null,
          i macaddr not null, j bit(3) not null, k money not null, l timetz not null, m numeric(${m}) not null,
          n numeric(${n}) not null, o "char" not null, p timestamptz not null check (p > now()), "why?" real not null)`,
      ],
      mysql: `create table own (id int auto_increment key, a year not null, b varchar(9) not null default 'kept',
        c set('x', 'y') not null, d bit(3) not null, e binary(20) not null unique, f tinytext not null comment 'not null, default',
        g mediumint unsigned zerofill not null, h timestamp(3) not null, i enum('it''s', 'a\\\\b') not null,
        j text not null, unique (j(4)))`,
      sqlite: `create table own (id integer primary key, a not null, b text not null default kept, [c d] numeric(4, 1) not null,
        e text not null check (json_valid(e)), "F" Int not null constraint big check (f > 1000))`,
    });
    const rows = await createFactory(on.db).createMany('own', 40, (index) => (index === 1 ? { b: 'other' } : {}));
    expect(distinct(rows, 'id')).to.equal(40);
    expect(rows[0].b).to.equal('kept');
  });

  it('returns what a trigger made of the row', async () => {
    await table('stamped', (t) => {
      t.string('code', 20).primary();
      t.integer('position').notNullable();
      t.string('stamp');
    });
    await sql({
      postgres: `create function stamp() returns trigger language plpgsql as
          $$ begin update stamped set stamp = 'seen' where code = new.code; return null; end $$;
        create trigger stamp after insert on stamped for each row execute function stamp()`,
      mysql:
        "create trigger stamp before insert on stamped for each row set new.stamp = 'seen', new.code = left(md5(new.code), 9)",
      sqlite:
        "create trigger stamp after insert on stamped begin update stamped set stamp = 'seen' where code = new.code; end",
    });
    await createFactory(on.db).create('stamped', { position: 1 });
    const rows = await createFactory(on.db).createMany('stamped', 5, (position) => ({ position }));
    expect(rows.map((row) => `${row.position} ${row.stamp}`)).to.eql([0, 1, 2, 3, 4].map((n) => `${n} seen`));
    expect(await on.db('stamped')).to.include.deep.members(rows);
  });

  it('returns a long batch in order, whether its keys are a run or lie among other rows', async () => {
    await table('scattered', (t) => {
      t.string('code', 20).primary();
      t.integer('position').notNullable();
    });
    const factory = createFactory(on.db);
    const run = await factory.createMany('scattered', 400, (position) => ({ position }));
    const around = await factory.createMany('scattered', 120, (n) => ({ code: `${'za'[n % 2]}${n}`, position: n }));
    for (const rows of [run, around]) expect(rows.map((row) => row.position)).to.eql([...rows.keys()]);
    expect([run.length, around.length]).to.eql([400, 120]);
  });

  const keys = {
    'that the database makes': (t) => t.uuid('id').primary().defaultTo(on.db.fn.uuid()),
    'that is a date': (t) => t.date('id').primary(),
    'that it lacks': () => {},
  };
  Object.entries(keys).forEach(([title, declareKey], index) => {
    it(`returns rows in order, with a key ${title}`, async function () {
      if (index === 0) await skipWithout(this, on, 'expressionDefaults');
      await table(`keyed_${index}`, (t) => {
        declareKey(t);
        t.double('amount').notNullable().index();
        t.string('state').defaultTo('new');
      });
      const factory = createFactory(on.db);
      await factory.create(`keyed_${index}`, { amount: 1.5 });
      const rows = await factory.createMany(`keyed_${index}`, 4, (n) => ({ amount: 3.5 - n }));
      expect(rows.map((row) => `${row.amount} ${row.state}`)).to.eql(['3.5 new', '2.5 new', '1.5 new', '0.5 new']);
      expect(await on.db(`keyed_${index}`)).to.include.deep.members(rows);
    });
  });
});
