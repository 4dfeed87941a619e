// The tables that generated programs use. Work that may overlap gets an area each, so that no lock decides its outcome.
const LANES = 3;
const AREAS = Array.from({ length: 2 * LANES }, (_, area) => area);

async function createSchema(db, engine) {
  const deferred = engine === 'mysql' ? '' : 'deferrable initially deferred';
  await db.raw('create table journal (id integer, amount integer)');
  for (const table of ['tallies', 'contested'])
    await db.raw(`create table ${table} (id integer primary key, amount integer)`);
  await db.schema.createTable('tickets', (table) => {
    table.increments();
    table.integer('amount');
    table
      .timestamp('made', { precision: 6 })
      .defaultTo(engine === 'postgres' ? db.raw('clock_timestamp()') : db.fn.now(engine === 'mysql' ? 6 : undefined));
  });
  for (const area of AREAS) {
    await db.raw(`create table accounts${area} (id integer primary key, amount integer check (amount >= 0))`);
    await db.raw(
      `create table holds${area} (id integer, amount integer, foreign key (id) references accounts${area} (id) ${deferred})`,
    );
  }
}

/** Tables that all areas share. Each area has rows of its own there. */
const SHARED = ['journal', 'tallies', 'contested'];
const TABLES = [...SHARED, ...AREAS.flatMap((area) => [`accounts${area}`, `holds${area}`])];
const FIRST_ROWS = AREAS.flatMap((area) => [
  [`accounts${area}`, 1, 5],
  ['tallies', area, 0],
  ['contested', area, 1],
]).sort();

/** Every row, as `[table, id, amount]`. */
async function rowsOf(db) {
  const selects = TABLES.map((table) => `select '${table}' as name, id, amount from ${table}`);
  const rows = await db.from(db.raw(`(${selects.join(' union all ')}) as everything`));
  return rows.map(({ name, id, amount }) => [name, id, amount]).sort();
}

/** Makes the tables hold these rows. */
async function putRows(db, rows) {
  const current = await rowsOf(db);
  const within = (all, tables) => all.filter(([table]) => tables.includes(table));
  const groups = [...SHARED.map((table) => [table]), ...AREAS.map((area) => [`accounts${area}`, `holds${area}`])];
  const changed = groups.filter((tables) => String(within(current, tables)) !== String(within(rows, tables))).flat();
  if (changed.length === 0) return;
  await db.transaction(async (trx) => {
    for (const table of changed.toReversed()) await trx(table).del();
    for (const [table, id, amount] of within(rows, changed)) await trx(table).insert({ id, amount });
  });
}

module.exports = { FIRST_ROWS, LANES, createSchema, putRows, rowsOf };
