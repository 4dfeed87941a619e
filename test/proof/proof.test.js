// For a longer search: PROOF_RUNS=2000 PROOF_SEED=7 npx mocha test/proof
// PROOF_SHRINK=1 makes a failing program as small as it can, which may take minutes.
const assert = require('node:assert');
const { expect } = require('chai');
const fc = require('fast-check');
const knex = require('knex');
const { withRollback } = require('knex-sandbox');
const { MAIN_DRIVERS, describeOn } = require('../support/databases');
const { warningsOf } = require('../support/warnings');
const { programs } = require('./programs');
const { runProgram } = require('./run-program');
const { FIRST_ROWS, createSchema, putRows, rowsOf } = require('./schema');

const numRuns = Number(process.env.PROOF_RUNS ?? 30);
const seed = Number(process.env.PROOF_SEED ?? 1);

describeOn(MAIN_DRIVERS, 'generated programs', function (on) {
  this.timeout(60_000 + 2000 * numRuns);
  let outsider;
  before(async () => {
    await createSchema(on.db, on.engine);
    outsider = knex(on.config);
  });
  after(() => outsider.destroy());

  async function observe(program, undoing) {
    return { ...(await runProgram(on.db, on.engine, program, undoing)), rows: await rowsOf(on.db) };
  }

  async function undoByHand(work) {
    const rows = await rowsOf(on.db);
    const tickets = await on.db('tickets').pluck('id');
    return work().finally(() => putRows(on.db, rows).then(() => on.db('tickets').whereNotIn('id', tickets).del()));
  }

  it('see in a scope what they see with real commits, and leave nothing', async () => {
    const property = fc.asyncProperty(programs(on.engine), async (program) => {
      await putRows(on.db, FIRST_ROWS);
      await on.db('tickets').del();
      const reports = [];
      const inScope = (work) => withRollback(on.db, work, { strict: true }).catch((error) => void reports.push(error));
      let isolated;
      // A scope throws its first report, and warns of the others.
      const warnings = await warningsOf(async () => (isolated = await inScope(() => observe(program, inScope))));
      reports.push(...warnings);
      expect(await rowsOf(outsider), 'rows after the scope').to.eql(FIRST_ROWS);
      expect(await outsider('tickets'), 'tickets after the scope').to.eql([]);
      expect(on.db.client.pool.numUsed(), 'connections still lent').to.equal(0);

      if (reports.length > 0) throw reports[0];

      const real = await observe(program, undoByHand);
      // Unlike chai's, this message holds the difference, which fast-check then prints.
      assert.deepStrictEqual(isolated, real);
    });
    await fc.assert(property, { numRuns, seed, includeErrorInReport: true, endOnFailure: !process.env.PROOF_SHRINK });
  });
});
