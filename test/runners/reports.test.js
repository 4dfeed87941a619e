// What each runner tells of a test, and what happens outside its tests. describeLibrary looks for leaks after each run.
const { expect } = require('chai');
const { describeLibrary } = require('../support/library');
const { expectOutcome, isAtLeast, RUNNERS, slow, variablesFor } = require('./packed-project');

const timesIn = (text, part) => text.split(part).length - 1;
const lateFrom = (title) => new RegExp(`came from "earlier (> )?${title}", which has ended`);

for (const [name, run] of Object.entries(RUNNERS)) {
  describeLibrary(['sqlite3'], `under ${name}`, (on) => {
    const withOptions = (options) => variablesFor(on, { SANDBOX_OPTIONS: JSON.stringify(options) });
    // These have counted a test as passed before its late statement comes.
    const listsTwice = name === 'mocha' || name === 'node:test';

    slow('reports a late statement once, against its test', async () => {
      const outcome = await run(['late'], variablesFor(on));
      expectOutcome(outcome, listsTwice ? 4 : 3, { 'catches nothing': lateFrom('catches nothing') });
      expect(timesIn(outcome.failures['catches nothing'], 'which has ended')).to.equal(1);
      expect(outcome.stderr).to.match(lateFrom('catches it'));
      expect(timesIn(outcome.stderr, '[KNEX_SANDBOX_LATE_QUERY]'), outcome.stderr).to.equal(1);
    });

    slow('fails the test under strict, though the late work catches the error', async () => {
      const outcome = await run(['late'], withOptions({ strict: true }));
      expectOutcome(outcome, listsTwice ? 4 : 2, {
        'catches nothing': lateFrom('catches nothing'),
        'catches it': lateFrom('catches it'),
      });
      expect(outcome.stderr).not.to.contain('[KNEX_SANDBOX_LATE_QUERY]');
    });

    slow('shows the statements of a failing test that records', async () => {
      const outcome = await run(['statements'], withOptions({ record: true }));
      const afterwards = name === 'mocha' ? '"after each" hook for "fails afterwards"' : 'fails afterwards';
      expectOutcome(outcome, name === 'mocha' ? 2 : 1, {
        compares: /3 queries recorded:\n.*1\. select \* from `log` where `line` = \?\n.*3 times: #1 to #3/,
        counts: /Expected 2 queries/,
        'leaves a transaction open': /still open[^]*1\. delete from `log`/,
        [afterwards]: /hook[^]*1\. insert into `log`/,
      });
      expect(timesIn(outcome.failures.counts, '1 query recorded')).to.equal(1);
      const printed = [outcome.stderr, ...Object.values(outcome.failures)].join('\n');
      expect(printed).not.to.match(/bindings .*of a test that passes/);
    });

    slow('commits and restores everywhere with KNEX_SANDBOX_MODE=restore', async () => {
      const sequential = name === 'Jest' && !isAtLeast('jest', 30, 2) ? '1' : '';
      const variables = variablesFor(on, { KNEX_SANDBOX_MODE: 'restore', SANDBOX_SEQUENTIAL: sequential });
      expectOutcome(await run(['real-commits'], variables), 11);
    });

    slow('lets start-up work and hooks commit, and reports a write that is of neither', async () => {
      const outcome = await run(['between-tests'], variablesFor(on));
      expectOutcome(outcome, 4);
      expect(outcome.stderr.match(/\[KNEX_SANDBOX_\w+/g), outcome.stderr).to.eql(['[KNEX_SANDBOX_BETWEEN_TESTS']);
      expect(outcome.stderr).to.match(/statement: insert into `log`/);
    });
  });
}

describeLibrary(['sqlite3'], 'KNEX_SANDBOX_MODE', (on) => {
  const { beginScope, withoutScope, withRollback } = require('knex-sandbox');
  afterEach(() => delete process.env.KNEX_SANDBOX_MODE);

  it('makes withRollback and beginScope commit and restore, with no runner', async () => {
    process.env.KNEX_SANDBOX_MODE = 'restore';
    const committed = () => withoutScope(() => on.db('log').pluck('line'));
    expect(await withRollback(on.db, () => on.db('log').insert({ line: 'a' }).then(committed))).to.eql(['a']);
    const scope = await beginScope(on.db);
    await on.db('log').insert({ line: 'b' });
    const seen = await committed();
    await scope.rollback();
    expect([seen, await committed()]).to.eql([['b'], []]);
  });

  slow('refuses an unknown value, in a call and as an entry point loads', async () => {
    process.env.KNEX_SANDBOX_MODE = 'commit';
    const refusal = /must be "rollback" or "restore", got "commit"/;
    expect(await withRollback(() => {}).catch((error) => error.message)).to.match(refusal);
    expect(await RUNNERS.mocha(['late'], variablesFor(on)).catch((error) => error.message)).to.match(refusal);
  });
});
