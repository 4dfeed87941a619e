const { execFile } = require('node:child_process');
const path = require('node:path');
const { expect } = require('chai');
const { MAIN_DRIVERS } = require('../support/databases');
const { describeLibrary } = require('../support/library');
const { mochaCommand, slow } = require('./packed-project');

const fixture = (name) => path.join(__dirname, 'fixtures', 'mocha', name);

describeLibrary(MAIN_DRIVERS, 'under mocha', (on) => {
  /** Really runs mocha, without --exit. Resolves to the number of passes, and each failure's title and code. */
  function run(files, options, ...flags) {
    const env = {
      ...process.env,
      SANDBOX_CONFIG: JSON.stringify(on.config),
      SANDBOX_OPTIONS: options ? JSON.stringify(options) : '',
    };
    const hooks = options ? fixture('hooks.js') : require.resolve('knex-sandbox/mocha');
    const args = [
      mochaCommand(),
      '--no-config',
      '--timeout=60000',
      '--reporter=json',
      '--require',
      hooks,
      ...flags,
      ...files.map(fixture),
    ];
    return new Promise((resolve) =>
      execFile(process.execPath, args, { env }, (_, stdout, stderr) => resolve(stdout || stderr)),
    ).then((stdout) => {
      const { stats, failures } = JSON.parse(stdout);
      return [stats.passes, ...failures.map(({ title, err }) => `${title}: ${err.code ?? err.message}`)];
    });
  }

  slow('leaves the next test clean after every mishap', async () => {
    expect(await run(['mishaps.js'])).to.eql([
      // The root afterEach keeps the scope open, so mocha counts the open transaction's test before it fails.
      8,
      'fails by throwing: thrown',
      'fails by timing out in a transaction: ERR_MOCHA_TIMEOUT',
      '"before each" hook: fails for "never runs": hook',
      '"after each" hook: fails for "runs": hook',
      'fails for a transaction left open: KNEX_SANDBOX_OPEN_TRANSACTION',
      `fails that test alone: KNEX_SANDBOX_${on.engine === 'mysql' ? 'IMPLICIT_COMMIT' : 'NEEDS_REAL_COMMIT'}`,
    ]);
  });

  const suitesOutcome = [5, '"after all" hook: fails for "sees those of both, 2": hook'];
  slow('keeps the rows of a suite with useSuiteScope()', async () =>
    expect(await run(['suites.js'])).to.eql(suitesOutcome),
  );
  slow('does so for every suite with the option', async () =>
    expect(await run(['suites.js'], { suites: true })).to.eql(suitesOutcome),
  );
  slow('commits and restores with useRestore()', async () =>
    expect(await run(['restore.js'], { record: true })).to.eql([4]),
  );
  slow('lets a suite call mock-knex itself', async () =>
    expect(await run(['mocked.js'], { strict: true })).to.eql([1]),
  );

  if (on.client !== 'pg') return;
  slow('works with --parallel', async () =>
    expect(await run(['suites.js', 'mocked.js'], undefined, '--parallel', '--jobs=2')).to.eql([6, suitesOutcome[1]]),
  );
});

describe('the options of the mocha hooks', () => {
  it('are checked at once', () => {
    const { createMochaHooks, useRestore } = require('knex-sandbox/mocha');
    expect(() => createMochaHooks({ suite: true })).to.throw(/unknown option "suite"/);
    expect(() => createMochaHooks({ knex: {} })).to.throw(/expected a knex instance/);
    expect(() => useRestore({ maxRows: 0 })).to.throw(/positive integer/);
  });
});
