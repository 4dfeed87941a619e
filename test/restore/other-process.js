// Runs statements, under withRestore or not, and then stays until it is killed.
const knex = require('knex');
const { withRestore } = require('knex-sandbox');

const { config, statements, restoring } = JSON.parse(process.argv[2]);
const db = knex({ ...config, pool: { min: 1, max: 1 } });

async function work() {
  for (const sql of statements) await db.raw(sql);
  process.send('ready');
  await new Promise(() => process.on('disconnect', () => process.exit()));
}

void (restoring ? withRestore(db, work) : work());
