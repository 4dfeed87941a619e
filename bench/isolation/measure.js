const { fork } = require('node:child_process');
const { once } = require('node:events');
const { createDatabase, using } = require('../../test/support/databases');
const { median } = require('../median');
const { migrationSource } = require('./workload');

const WARM_UP_MS = 1500;
const TURN_MS = 30;

function start(task) {
  const child = fork(require.resolve('./worker'), [JSON.stringify(task)]);
  const exited = once(child, 'exit');
  const died = exited.then(() => Promise.reject(new Error(`${task.strategy} failed`)));
  died.catch(() => {});
  return {
    run: async (budgetMs) => (child.send(budgetMs), (await Promise.race([once(child, 'message'), died]))[0]),
    stop: () => (child.connected && child.disconnect(), exited),
  };
}

/**
 * The median time of a test under each strategy, in milliseconds. The strategies take short turns on one database,
 * so that a busy machine or a growing table slows all alike. Two processes of the same code can differ by a few
 * percent for as long as they live, so there are several generations of them.
 */
async function measure(client, strategies, size, { generations, turns }) {
  const { config, drop } = await createDatabase(client);
  const times = Object.fromEntries(strategies.map((strategy) => [strategy, []]));
  try {
    await using(config, (db) => db.migrate.latest({ migrationSource: migrationSource(size.tables) }));
    for (let generation = 0; generation < generations; generation++) {
      const workers = strategies.map((strategy) => ({ strategy, ...start({ strategy, config, size }) }));
      try {
        for (const worker of workers) await worker.run(WARM_UP_MS);
        for (let turn = 0; turn < turns; turn++) {
          for (const worker of turn % 2 ? workers.toReversed() : workers)
            times[worker.strategy].push(...(await worker.run(TURN_MS)));
        }
      } finally {
        await Promise.all(workers.map((worker) => worker.stop()));
      }
    }
  } finally {
    await drop();
  }
  return Object.fromEntries(strategies.map((strategy) => [strategy, median(times[strategy])]));
}

module.exports = { measure };
