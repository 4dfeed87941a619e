// Provokes each kind of error on a real engine, on connections of the test's own.
const knex = require('knex');
const { rejection } = require('../support/rejection');

async function createTables(db) {
  await db.schema.createTable('parents', (table) => {
    table.integer('id').primary();
    table.integer('code').unique();
    table.integer('n');
  });
  await db.schema.createTable('children', (table) => table.integer('parent_id').references('parents.id'));
  await db('parents').insert([1, 2].map((id) => ({ id, code: id, n: 0 })));
}

const bump = (db, id) => db('parents').where({ id }).increment('n');

/** Runs `work` with two transactions, each on an instance of its own. */
async function withTwo({ config }, work, options) {
  const instances = [knex(config), knex(config)];
  const transactions = [];
  try {
    for (const db of instances) transactions.push(await db.transaction(null, options));
    return await work(...transactions);
  } finally {
    for (const trx of transactions) await trx.rollback().catch(() => {});
    for (const db of instances) await db.destroy();
  }
}

const crossedLocks = (on) =>
  withTwo(on, async (a, b) => {
    await bump(a, 1);
    await bump(b, 2);
    return Promise.any([rejection(bump(a, 2)), rejection(bump(b, 1))]);
  });

const staleWrite = (on, prepare, options) =>
  withTwo(
    on,
    async (a) => {
      await prepare?.(a);
      await a('parents');
      await bump(on.db, 1);
      return rejection(bump(a, 1));
    },
    options,
  );

/** Ends the connection while it runs `sleep`. */
const endedMidStatement = (on, { ownId, sleep, isSleeping, end }) =>
  withTwo(on, async (a) => {
    const { id } = await a.first(a.raw(`${ownId} as id`));
    const failure = rejection(a.raw(sleep));
    while (!(await isSleeping(id).first()));
    await on.db.raw(end, [Number(id)]);
    return failure;
  });

const PROVOKE = {
  postgres: {
    deadlock: crossedLocks,
    serializationFailure: (on) => staleWrite(on, undefined, { isolationLevel: 'repeatable read' }),
    connectionLost: (on) =>
      endedMidStatement(on, {
        ownId: 'pg_backend_pid()',
        sleep: 'select pg_sleep(10)',
        isSleeping: (pid) => on.db('pg_stat_activity').where({ pid, wait_event: 'PgSleep' }),
        end: 'select pg_terminate_backend(?)',
      }),
  },
  mysql: {
    deadlock: crossedLocks,
    // InnoDB serializes with shared locks, so two transactions that read and then write a row deadlock.
    serializationFailure: (on) =>
      withTwo(
        on,
        async (a, b) => {
          await a('parents');
          await b('parents');
          return Promise.any([rejection(bump(a, 1)), rejection(bump(b, 1))]);
        },
        { isolationLevel: 'serializable' },
      ),
    connectionLost: (on) =>
      endedMidStatement(on, {
        ownId: 'connection_id()',
        sleep: 'select sleep(10)',
        isSleeping: (id) => on.db('information_schema.processlist').where({ id, state: 'User sleep' }),
        end: 'kill ?',
      }),
  },
  sqlite: {
    deadlock: (on) =>
      withTwo(on, async (a, b) => {
        await b('parents');
        await bump(a, 1);
        return rejection(bump(b, 2));
      }),
    async serializationFailure(on) {
      await on.db.raw('pragma journal_mode = wal');
      return staleWrite(on);
    },
    connectionLost: (on) =>
      withTwo(on, async (a) => {
        const connection = await a.client.acquireConnection();
        await a.client.destroyRawConnection(connection);
        return rejection(a('parents'));
      }),
  },
};

const provokers = (engine) => ({
  uniqueViolation: ({ db }) => rejection(db('parents').insert({ id: 3, code: 1 })),
  foreignKeyViolation: ({ db }) => rejection(db('children').insert({ parent_id: 9 })),
  ...PROVOKE[engine],
});

module.exports = { createTables, provokers };
