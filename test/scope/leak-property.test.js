// Generated suites whose hooks, timers, requests and workers outlive their tests, under a real runner.
// LEAK_RUNS and LEAK_SEED widen it.
const { expect } = require('chai');
const fc = require('fast-check');
const { describeLibrary, lines } = require('../support/library');
const { runSpec, withOutputFile } = require('./run-spec');

const RUNS = Number(process.env.LEAK_RUNS ?? 2);
const SEED = Number(process.env.LEAK_SEED ?? 1);
const AWAITED = ['awaited', 'awaitedRequest'];
const LEFT = ['unawaited', 'timer', 'request', 'worker'];

const actionsOf = (kinds, maxLength) =>
  fc.array(
    fc.record({
      kind: fc.constantFrom(...kinds),
      via: fc.constantFrom('statement', 'statement', 'transaction', 'pool'),
      ms: fc.constantFrom(0, 1, 3, 10, 30),
    }),
    { maxLength, size: 'max' },
  );
const hook = actionsOf([...AWAITED, ...LEFT, 'pause'], 3);
const test = actionsOf([...AWAITED, ...LEFT, 'socket', 'socket', 'pause'], 4);
const plans = fc.record({
  // It applies under node:test. mocha gets the default.
  otherConnections: fc.constantFrom('join', 'join', 'warn'),
  load: actionsOf(['worker', 'timer', 'chain'], 2),
  suites: fc.array(fc.record({ before: hook, after: hook, tests: fc.array(test, { minLength: 2, maxLength: 4 }) }), {
    minLength: 2,
    maxLength: 3,
  }),
});

/** Numbers the plan's actions, and says of each whose it is. */
function label({ load, suites }) {
  const actions = [];
  const add = (list, owner) =>
    list.forEach((action) => actions.push(Object.assign(action, { id: `w${actions.length}`, owner })));
  add(load, 'load');
  for (const [index, { before, after, tests }] of suites.entries()) {
    add([...before, ...after], 'hook');
    tests.forEach((list, number) => add(list, `${index}.${number}`));
  }
  return actions;
}

const idOf = (line) => line.split('.')[0];

describeLibrary(['sqlite3', 'pg', 'mysql2'], 'a generated suite', function (on) {
  for (let run = 0; run < RUNS; run++) {
    const seed = SEED + run + 1000 * on.client.length;
    const runner = run % 2 === 0 ? 'mocha' : 'node:test';
    it(`commits nothing unreported, under ${runner} (run ${SEED + run})`, async function () {
      this.timeout(120_000);
      const plan = structuredClone(fc.sample(fc.noBias(plans), { seed, numRuns: 1 })[0]);
      const actions = label(plan);
      const { sent, seen, warnings } = await withOutputFile((output) =>
        runSpec(runner, 'planned-suite.js', { PLAN: JSON.stringify({ runner, config: on.config, plan, output }) }),
      );
      const committed = await lines(on.db);
      await on.db('log').del();

      const isReported = (id) => warnings.some((message) => message.includes(`'${id}.`));
      const leaked = sent.filter(
        ({ id, line, mayCommit }) => committed.includes(line) && !mayCommit && !isReported(id),
      );
      expect(leaked, 'committed in silence').to.eql([]);

      const meant = actions.filter(
        ({ kind, owner }) => (owner === 'hook' && AWAITED.includes(kind)) || kind === 'chain',
      );
      const lost = meant.filter(({ id }) => !committed.map(idOf).includes(id) || isReported(id));
      expect(lost, 'set-up that did not commit in silence').to.eql([]);

      expect(Object.keys(seen)).to.have.length(plan.suites.flatMap(({ tests }) => tests).length);
      // A socket's handler is the shared server's work, which belongs to whichever test is running.
      const ofTests = actions.filter(({ kind, owner }) => /^\d/.test(owner) && kind !== 'socket');
      for (const [name, visible] of Object.entries(seen)) {
        const strays = ofTests.filter(
          ({ id, owner }) => owner !== name && visible.map(idOf).includes(id) && !isReported(id),
        );
        expect(strays, `rows of other tests in ${name}`).to.eql([]);
      }
    });
  }
});
