// Runs one strategy for as many milliseconds as each message says, and answers with the time of each test.
const knex = require('knex');
const { ISOLATION, OUTSIDE, WRITES } = require('./strategies');

const { strategy, config, size } = JSON.parse(process.argv[2]);
const db = knex({ ...config, log: { warn() {} } });
const prepared = { ...ISOLATION, ...OUTSIDE, ...WRITES }[strategy].prepare(db, size);

process.on('message', async (budgetMs) => {
  const runTest = await prepared;
  const times = [];
  const end = performance.now() + budgetMs;
  for (let start = performance.now(); start < end; start = performance.now()) {
    await runTest();
    times.push(performance.now() - start);
  }
  process.send(times);
});
process.on('disconnect', () => process.exit());
