// The first 200 tests of a fresh mocha process, which is what most test files pay: they end before the JIT is warm.
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { parseArgs } = require('node:util');
const { createDatabase, isAvailable, MAIN_DRIVERS, using } = require('../test/support/databases');
const { STRATEGIES } = require('./first-tests/strategies');
const { migrationSource } = require('./isolation/workload');
const { median } = require('./median');

const { values } = parseArgs({
  options: {
    clients: { type: 'string', default: MAIN_DRIVERS.join() },
    only: { type: 'string', default: '' },
    objection: { type: 'boolean', default: false },
    rounds: { type: 'string', default: '15' },
  },
});

async function timeProcess(task) {
  const child = fork(require.resolve('./first-tests/suite'), [JSON.stringify(task)]);
  let ms;
  child.on('message', (message) => (ms = message));
  await once(child, 'close');
  if (ms === undefined) throw new Error(`${task.strategy} failed`);
  return ms;
}

/** Each round runs every strategy once, so a ratio compares processes that ran seconds apart. */
async function compare(client) {
  const strategies = Object.keys(STRATEGIES).filter(
    (name) => (STRATEGIES[name].only ?? client) === client && (name === 'floor' || name.includes(values.only)),
  );
  const { config, drop } = await createDatabase(client);
  const rounds = [];
  try {
    await using(config, (db) => db.migrate.latest({ migrationSource: migrationSource(30) }));
    for (let round = 0; round < Number(values.rounds); round++) {
      const times = {};
      for (const strategy of round % 2 ? strategies.toReversed() : strategies) {
        // Rolled-back rows would slow each process more than the one before it.
        if (client === 'pg') await using(config, (db) => db.raw('vacuum table_0, table_1, table_2, table_3, table_4'));
        times[strategy] = await timeProcess({ strategy, config, objection: values.objection });
      }
      rounds.push(times);
    }
  } finally {
    await drop();
  }
  return strategies.map((strategy) => {
    const ratios = rounds.map((times) => times[strategy] / times.floor).sort((a, b) => a - b);
    const [low, high] = [0.25, 0.75].map((share) => ratios[Math.floor(share * ratios.length)].toFixed(2));
    const ms = median(rounds.map((times) => times[strategy])).toFixed(2);
    return { client, strategy, 'ms a test': ms, ratio: median(ratios).toFixed(2), 'middle half': `${low} to ${high}` };
  });
}

async function main() {
  console.log(`The first 200 tests of a process, on Node ${process.versions.node}`);
  for (const client of values.clients.split(',').filter(isAvailable)) console.table(await compare(client));
}

void main();
