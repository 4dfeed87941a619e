// Each strategy gives mocha's root hooks, and a function that gives the application its `db`.
const withHooks = (options) => (db) => ({
  hooks: require('knex-sandbox/mocha').createMochaHooks(options),
  current: () => db,
});

const STRATEGIES = {
  floor: {
    prepare(db) {
      let trx;
      const hooks = {
        beforeEach: async () => void (trx = await db.transaction()),
        afterEach: () => trx.rollback(),
      };
      return { hooks, current: () => trx };
    },
  },
  'knex-sandbox': { prepare: withHooks() },
  'with record': { prepare: withHooks({ record: true }) },
  'pg-transactional-tests': {
    only: 'pg',
    prepare(db) {
      const { testTransaction } = require('pg-transactional-tests');
      // Its README starts one for the whole file, and one for each test.
      testTransaction.start();
      const hooks = {
        beforeEach: () => testTransaction.start(),
        afterEach: () => testTransaction.rollback(),
      };
      return { hooks, current: () => db };
    },
  },
};

module.exports = { STRATEGIES };
