// createMany against a hand-written batchInsert of as many like rows. Run: node bench/factory.js [rounds]
const { randomUUID } = require('node:crypto');
const { createFactory } = require('knex-sandbox');
const { MAIN_DRIVERS, createDatabase, isAvailable, using } = require('../test/support/databases');
const { median } = require('./median');

const ROWS = 10_000;
// The most that knex's SQLite insert takes.
const CHUNK = 500;
const rounds = Number(process.argv[2] ?? 7);

const SHAPES = {
  narrow: {
    declare(t) {
      t.increments();
      t.string('email').notNullable().unique();
    },
    row: (n) => ({ email: `user${n}@example.com` }),
  },
  typical: {
    declare(t) {
      t.increments();
      t.integer('owner_id').unsigned().notNullable().references('owners.id');
      t.string('reference', 40).notNullable().unique();
      t.integer('quantity').notNullable().checkPositive();
      t.decimal('price', 8, 2).notNullable();
      t.enu('state', ['new', 'paid']).notNullable();
      t.string('note');
      t.timestamp('created_at').defaultTo(t.client.raw('current_timestamp'));
    },
    row: (n) => ({ owner_id: 1, reference: `reference-${n}`, quantity: 1 + (n % 9), price: n / 100, state: 'new' }),
  },
  'uuid key': {
    declare(t) {
      t.uuid('id').primary();
      t.string('name').notNullable();
    },
    row: (n) => ({ id: randomUUID(), name: `name-${n}` }),
  },
};

async function measure(db, { declare, row }) {
  await db.schema.createTable('rows', declare);
  const byHand = () =>
    db.batchInsert(
      'rows',
      Array.from({ length: ROWS }, (_, n) => row(n)),
      CHUNK,
    );
  const byFactory = () => createFactory(db).createMany('rows', ROWS);
  const times = new Map([
    [byHand, []],
    [byFactory, []],
  ]);
  // Interleaved, so that a busy machine slows both alike. The first round warms up.
  for (let round = 0; round <= rounds; round++) {
    for (const [work, taken] of times) {
      await db('rows').truncate();
      // An empty table would spare the factory its look for taken values.
      await db('rows').insert(row(ROWS));
      const start = performance.now();
      await work();
      if (round > 0) taken.push(performance.now() - start);
    }
  }
  await db.schema.dropTable('rows');
  return [...times.values()].map(median);
}

async function main() {
  const results = [];
  for (const client of MAIN_DRIVERS.filter(isAvailable)) {
    const { config, drop } = await createDatabase(client);
    await using(config, async (db) => {
      await db.schema.createTable('owners', (t) => t.increments());
      await db('owners').insert({});
      for (const [table, shape] of Object.entries(SHAPES)) {
        const [byHand, byFactory] = await measure(db, shape);
        const ratio = Number((byFactory / byHand).toFixed(2));
        results.push({
          client,
          table,
          'batchInsert ms': Math.round(byHand),
          'createMany ms': Math.round(byFactory),
          ratio,
        });
      }
    }).finally(drop);
  }
  console.table(results);
}

main();
