// Commits for real under withRestore, once for each config, and prints the names that another instance saw meanwhile.
const knex = require('knex');
const { withRestore } = require('knex-sandbox');

async function commitAndLook(config) {
  const [db, other] = [knex(config), knex(config)];
  try {
    return await withRestore(db, async () => {
      await db('members').where({ name: 'ada' }).del();
      await db.transaction((trx) => trx('members').insert({ name: 'cy' }));
      return other('members').orderBy('name').pluck('name');
    });
  } finally {
    await Promise.all([db.destroy(), other.destroy()]);
  }
}

Promise.all(JSON.parse(process.env.SUITE_CONFIGS).map(commitAndLook)).then((seen) => console.log(JSON.stringify(seen)));
