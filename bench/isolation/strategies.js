// Each strategy loads what it needs in a process of its own, and returns the function that runs one test.
const { inserts, migrationSource, selects, test } = require('./workload');

const sandboxed =
  (wrapper, options) =>
  (db, { repeats }) => {
    const isolate = require('knex-sandbox')[wrapper];
    return () => isolate(db, () => test(db, repeats), options);
  };

const cleaned =
  (mode) =>
  (db, { repeats }) => {
    const cleaner = require('knex-cleaner');
    const ignoreTables = ['knex_migrations', 'knex_migrations_lock'];
    return () => test(db, repeats).then(() => cleaner.clean(db, { mode, ignoreTables }));
  };

const floor =
  (db, { repeats }) =>
  async () => {
    const trx = await db.transaction();
    await test(trx, repeats);
    await trx.rollback();
  };

/** Those that commit would disturb the others, so each `group` of them has a database of its own. */
const ISOLATION = {
  floor: { prepare: floor },
  withRollback: { prepare: sandboxed('withRollback') },
  'withRollback, recording': { prepare: sandboxed('withRollback', { record: true }) },
  'floor, in an AsyncLocalStorage': {
    prepare(db, size) {
      const storage = new (require('node:async_hooks').AsyncLocalStorage)();
      return () => storage.run({}, floor(db, size));
    },
  },
  'pg-transactional-tests': {
    only: 'pg',
    prepare(db, { repeats }) {
      const { testTransaction } = require('pg-transactional-tests');
      // Its README starts one for the whole file, and one for each test.
      testTransaction.start();
      return async () => {
        await testTransaction.start();
        await test(db, repeats);
        await testTransaction.rollback();
      };
    },
  },
  withRestore: { group: 'restoring', prepare: sandboxed('withRestore') },
  'knex-cleaner, delete': { group: 'cleaning', prepare: cleaned('delete') },
  'knex-cleaner, truncate': { group: 'cleaning', prepare: cleaned('truncate') },
  'migrating down and up': {
    group: 'migrating',
    prepare:
      (db, { repeats, tables }) =>
      async () => {
        await test(db, repeats);
        await db.migrate.rollback({ migrationSource: migrationSource(tables) }, true);
        await db.migrate.latest({ migrationSource: migrationSource(tables) });
      },
  },
};

const OUTSIDE = {
  'without the library': { prepare: (db) => () => selects(db) },
  'loaded, before any scope': { prepare: (db) => (require('knex-sandbox'), () => selects(db)) },
  'after a scope': {
    prepare: (db) =>
      require('knex-sandbox')
        .withRollback(db, () => selects(db))
        .then(() => () => selects(db)),
  },
};

const inOneScope = (count) => ({
  count,
  prepare: (db) => () => require('knex-sandbox').withRollback(db, () => inserts(db, count)),
});

const WRITES = { '1,000 in one scope': inOneScope(1000), '10,000 in one scope': inOneScope(10_000) };

module.exports = { ISOLATION, OUTSIDE, WRITES };
