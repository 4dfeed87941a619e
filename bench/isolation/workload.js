// The schema and the test that every strategy runs.
const tableName = (n) => `table_${n}`;

function migrationSource(tables) {
  const migration = (n) => ({
    up: (db) =>
      db.schema.createTable(tableName(n), (table) => {
        table.increments();
        table.string('name').notNullable();
        table.integer('amount').notNullable();
        table.timestamps(true, true);
      }),
    down: (db) => db.schema.dropTable(tableName(n)),
  });
  return {
    getMigrations: async () => Array.from({ length: tables }, (_, n) => n),
    getMigrationName: (n) => String(n).padStart(4, '0'),
    getMigration: async (n) => migration(n),
  };
}

/** 5 inserts, 10 selects, 1 update and a transaction of 2 writes, `repeats` times over. */
async function test(db, repeats) {
  for (let repeat = 0; repeat < repeats; repeat++) {
    const name = `row ${repeat}`;
    for (let n = 0; n < 5; n++) await db(tableName(n)).insert({ name, amount: n });
    for (let n = 0; n < 10; n++) {
      const rows = await db(tableName(n % 5)).where({ name });
      if (rows.length !== 1) throw new Error(`The test saw ${rows.length} rows, so it was not isolated`);
    }
    await db(tableName(0)).where({ name }).update({ amount: 7 });
    await db.transaction(async (trx) => {
      await trx(tableName(1)).where({ name }).update({ amount: 8 });
      await trx(tableName(2)).insert({ name: 'second', amount: 9 });
    });
  }
}

async function selects(db) {
  for (let id = 0; id < 20; id++) await db(tableName(9)).where({ id });
}

async function inserts(db, count) {
  for (let amount = 0; amount < count; amount++) await db(tableName(0)).insert({ name: 'row', amount });
}

module.exports = { inserts, migrationSource, selects, test };
