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

describeLibrary(['sqlite3'], 'work outside the tests of a strict run', (on) => {
  it('is refused where it would have been reported', async function () {
    this.timeout(120_000);
    const { output } = await runSpec('strict mocha', 'between-tests.js', { CONFIG: JSON.stringify(on.config) });
    const committed = await lines(on.db);
    await on.db('log').del();
    expect(committed).to.eql(['hook', 'meant']);
    expect(output).to.match(/KNEX_SANDBOX_BETWEEN_TESTS.*\n {2}statement: .*'awaited worker'/);
  });
});

describeLibrary(['pg'], 'set-up that does not finish', (on) => {
  let warned, failed;
  before(async function () {
    this.timeout(120_000);
    const run = (runner, LOCK) => runSpec(runner, 'slow-start-up.js', { CONFIG: JSON.stringify(on.config), LOCK });
    [warned, failed] = await Promise.all([run('mocha', '1'), run('strict mocha', '2')]);
  });

  it('is named once, and the tests go ahead', () => {
    expect(warned.passed, warned.output).to.equal(true);
    expect(warned.output.match(/KNEX_SANDBOX_SLOW_START_UP.*\n {2}statement: .* as set_up/g)).to.have.length(1);
  });

  it('stops the run under strict', () => {
    expect(failed.output).to.match(/0 passing.*\n +1 failing\n.*\n.*"is the first":\n.*still running after 5 s/);
  });
});
