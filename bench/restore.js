// The cost of a test that writes 5 of 30 tables: withRestore, against knex-cleaner's truncate.
// Usage: node bench/restore.js [driver...], after a build, with TEST_PG_URL and TEST_MYSQL_URL set.
const knex = require('knex');
const cleaner = require('knex-cleaner');
const { withRestore } = require('knex-sandbox');
const { ALL_DRIVERS, createDatabase, isAvailable } = require('../test/support/databases');
const { median } = require('./median');

const TABLES = Array.from({ length: 30 }, (_, n) => `table_${n}`);
const SEEDED_ROWS = 10;
const BIG_ROWS = 100_000;
const WARM_UP = 10;
const ROUNDS = 40;

const rowsOf = (count) => Array.from({ length: count }, (_, n) => ({ name: `row ${n}`, amount: n }));

async function prepare(client, bigRows) {
  const { config, drop } = await createDatabase(client);
  const db = knex(config);
  for (const table of TABLES) {
    await db.schema.createTable(table, (t) => {
      t.increments();
      t.string('name');
      t.integer('amount');
    });
    await db(table).insert(rowsOf(SEEDED_ROWS));
  }
  await db.batchInsert(TABLES.at(-1), rowsOf(bigRows), 500);
  return { db, times: [], close: () => db.destroy().then(drop) };
}

/** Times `isolate`, less the test's own statements. */
async function time({ db, times }, isolate) {
  let inTest;
  const start = performance.now();
  await isolate(db, async () => {
    const began = performance.now();
    for (const table of TABLES.slice(0, 5)) await db(table).insert(rowsOf(1));
    inTest = performance.now() - began;
  });
  times.push(performance.now() - start - inTest);
}

async function compare(client) {
  const subjects = [await prepare(client, 0), await prepare(client, 0), await prepare(client, BIG_ROWS)];
  const [truncated, restored, big] = subjects;
  try {
    // In turns of five, so that a busy machine slows all three alike.
    for (let round = 0; round < WARM_UP + ROUNDS; round += 5) {
      for (let n = 0; n < 5; n++) await time(truncated, (db, test) => test().then(() => cleaner.clean(db)));
      for (let n = 0; n < 5; n++) await time(restored, withRestore);
      for (let n = 0; n < 5; n++) await time(big, withRestore);
    }
    const [truncate, restore, restoreBig] = subjects.map(({ times }) => median(times.slice(WARM_UP)));
    const rounded = (value) => Number(value.toFixed(1));
    return {
      'truncate, ms': rounded(truncate),
      'withRestore, ms': rounded(restore),
      'times faster': rounded(truncate / restore),
      'first test, ms': rounded(restored.times[0]),
      [`with ${BIG_ROWS} untouched rows, ms`]: rounded(restoreBig),
      'its first test, ms': rounded(big.times[0]),
    };
  } finally {
    for (const subject of subjects) await subject.close();
  }
}

async function main() {
  const results = {};
  for (const client of (process.argv.length > 2 ? process.argv.slice(2) : ALL_DRIVERS).filter(isAvailable)) {
    results[client] = await compare(client);
  }
  console.table(results);
}

void main();
