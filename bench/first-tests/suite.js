// Runs 200 tests under mocha, and sends the mean time of one, hooks included. Loading and connecting are left out.
const knex = require('knex');
const { Mocha } = require('mocha');
const { STRATEGIES } = require('./strategies');

const TESTS = 200;
const { strategy, config, objection } = JSON.parse(process.argv[2]);
const { test } = require(objection ? './objection' : '../isolation/workload');

async function main() {
  const db = knex({ ...config, log: { warn() {} } });
  const { hooks, current } = STRATEGIES[strategy].prepare(db);
  const mocha = new Mocha({ reporter: class {}, rootHooks: hooks });
  mocha.suite.emit('pre-require', globalThis, __filename, mocha);
  for (let n = 0; n < TESTS; n++) globalThis.it(`test ${n}`, () => test(current(), 1));
  let start;
  globalThis.before(async () => {
    await db.raw('select 1');
    start = performance.now();
  });

  const failures = await new Promise((resolve) => mocha.run(resolve).on('fail', (_, error) => console.error(error)));
  const ms = (performance.now() - start) / TESTS;
  if (failures > 0) process.exit(1);
  process.send(ms, () => process.exit());
}

void main();
