// The cost of a test that writes 5 of 30 tables: withRestore, against knex-cleaner's truncate.
// Usage: node bench/restore.js [driver...], after a build, with TEST_PG_URL and TEST_MYSQL_URL set.
// For SQLite in memory, the driver is sqlite3:memory or better-sqlite3:memory.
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
const IN_MEMORY = ['sqlite3:memory', 'better-sqlite3:memory'];

const rowsOf = (count) => Array.from({ length: count }, (_, n) => ({ name: `row ${n}`, amount: n }));

const clientOf = (driver) => driver.split(':')[0];

function open(driver) {
  if (!IN_MEMORY.includes(driver)) return createDatabase(driver);
  return { config: { client: clientOf(driver), connection: { filename: ':memory:' }, useNullAsDefault: true } };
}

async function prepare(driver, bigRows) {
  const { config, drop } = await open(driver);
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
  return { db, times: [], totals: [], close: () => db.destroy().then(drop) };
}

/** Times `isolate`, without the test's own statements and with them. */
async function time({ db, times, totals }, isolate) {
  let inTest;
  const start = performance.now();
  await isolate(db, async () => {
    const began = performance.now();
    for (const table of TABLES.slice(0, 5)) await db(table).insert(rowsOf(1));
    inTest = performance.now() - began;
  });
  const total = performance.now() - start;
  totals.push(total);
  times.push(total - inTest);
}

async function compare(driver) {
  const subjects = [await prepare(driver, 0), await prepare(driver, 0), await prepare(driver, BIG_ROWS)];
  const [truncated, restored, big] = subjects;
  try {
    // In turns of five, so that a busy machine slows all three alike.
    for (let round = 0; round < WARM_UP + ROUNDS; round += 5) {
      for (let n = 0; n < 5; n++) await time(truncated, (db, test) => test().then(() => cleaner.clean(db)));
      for (let n = 0; n < 5; n++) await time(restored, withRestore);
      for (let n = 0; n < 5; n++) await time(big, withRestore);
    }
    const [truncate, restore, restoreBig] = subjects.map(({ times }) => median(times.slice(WARM_UP)));
    const [truncateTotal, restoreTotal] = subjects.map(({ totals }) => median(totals.slice(WARM_UP)));
    const rounded = (value) => Number(value.toFixed(1));
    return {
      'truncate, ms': rounded(truncate),
      'withRestore, ms': rounded(restore),
      'times faster': rounded(truncate / restore),
      'counting the test': rounded(truncateTotal / restoreTotal),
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
  const drivers = process.argv.length > 2 ? process.argv.slice(2) : [...ALL_DRIVERS, ...IN_MEMORY];
  for (const driver of drivers) if (isAvailable(clientOf(driver))) results[driver] = await compare(driver);
  console.table(results);
}

void main();
