const { expect } = require('chai');
const { describeLibrary, lines } = require('../support/library');
const { runSpec } = require('./run-spec');

describeLibrary(['sqlite3', 'pg', 'mysql2'], 'work outside the tests of a run', (on) => {
  let passed, output, committed, sessions;
  before(async function () {
    this.timeout(120_000);
    ({ passed, output } = await runSpec('mocha', 'between-tests.js', { CONFIG: JSON.stringify(on.config) }));
    committed = await lines(on.db);
    sessions = await on.db.schema.hasTable('sessions');
    await on.db('log').del();
  });

  it('finishes before the first test, if a module started it', () => {
    expect([passed, sessions], output).to.eql([true, true]);
  });

  it('commits if a hook awaits it or it is in withoutScope, and is rolled back between tests', () => {
    expect(committed).to.eql(['awaited worker', 'hook', 'meant']);
  });

  it("is reported if a worker's write commits, or one is lost that no hook started", () => {
    const reports = [...output.matchAll(/\[(KNEX_SANDBOX_\w+)\].*\n {2}statement: .*'(.*)'/g)];
    expect(reports.map(([, code, line]) => [code, line])).to.eql([
      ['KNEX_SANDBOX_BETWEEN_TESTS', 'awaited worker'],
      ['KNEX_SANDBOX_BETWEEN_TESTS', 'of no hook'],
    ]);
  });
});
