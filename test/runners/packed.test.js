// Really runs Vitest, Jest and node:test on the packed package. After each run, describeLibrary looks for leaks.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { describeLibrary } = require('../support/library');
const { expectOutcome, isAtLeast, node, projectFolder, RUNNERS, slow, variablesFor } = require('./packed-project');

const { mocha, ...OTHER_RUNNERS } = RUNNERS;
const { Jest: jest, Vitest: vitest, 'node:test': nodeTest } = RUNNERS;
const TIMEOUT = 120_000;
const SETUP = { Vitest: { setupFiles: ['./setup/vitest.mjs'] }, Jest: { setupFilesAfterEnv: ['./setup/jest.js'] } };

/** A file for fixtures to append lines to. */
function newLog() {
  const file = path.join(projectFolder(), 'log');
  fs.writeFileSync(file, '');
  return { file, lines: () => fs.readFileSync(file, 'utf8').trim().split('\n') };
}

for (const [name, run] of Object.entries(OTHER_RUNNERS)) {
  describeLibrary(['sqlite3', 'pg'], `under ${name}`, (on) => {
    it('has suite scopes, restores and options, and isolates concurrent tests', async () => {
      const outcome = await run(['suites', 'file-scope', 'concurrent'], variablesFor(on));
      if (name !== 'Jest' || isAtLeast('jest', 30, 2)) {
        expectOutcome(outcome, 24, { 'commits concurrently': /is concurrent and under useRestore\(\)[^]*sequential/ });
        return;
      }
      const overlapping = [1, 2, 3].flatMap((n) => [`sees its own row ${n}`, `sees the suite's too ${n}`]);
      const refusals = [...overlapping, 'commits concurrently'].map((title) => [title, /only under Jest 30.2/]);
      expectOutcome(outcome, 18, Object.fromEntries(refusals));
    }).timeout(TIMEOUT);

    if (on.client !== 'sqlite3') return;

    it('leaves the next test clean after every mishap, and fails the test that had it', async () => {
      const outcome = await run(['mishaps'], variablesFor(on));
      expectOutcome(outcome, name === 'Jest' ? 8 : 7, {
        throws: /thrown/,
        'times out': /timed out|timeout|STACK_TRACE_ERROR/,
        'has a beforeEach that throws': /hook/,
        'has an afterEach that throws': /hook/,
        'leaves a transaction open': /still open[^]*line: .*mishaps\.js:\d+/,
        'loses a write': /This write was undone/,
        'loses a write and throws': /^(Error: )?its own/,
      });
      expect(outcome.stderr).to.contain('This write was undone');
    }).timeout(TIMEOUT);

    it("reports a suite's failures, and keeps nothing of its hooks", async () => {
      const {
        status,
        stdout = '',
        stderr,
        failures,
        passed,
      } = await run(['suite-failures'], variablesFor(on), name === 'Vitest' ? { reporters: ['default', 'json'] } : {});
      expect([status, passed]).to.eql([1, 2]);
      expect(stdout + stderr + JSON.stringify(failures))
        .to.contain('still open')
        .and.contain('holds more than');
    }).timeout(TIMEOUT);

    it('works under its fake timers', async () => expectOutcome(await run(['timers'], variablesFor(on)), 2)).timeout(
      TIMEOUT,
    );
  });
}

describeLibrary(['sqlite3'], 'each runner', (on) => {
  const variables = (more) => variablesFor(on, more);

  for (const [name, run] of Object.entries({ mocha, ...OTHER_RUNNERS })) {
    slow(`rolls back in parallel workers under ${name}, with workerConfig`, async () => {
      const log = newLog();
      const config = { ...on.config, connection: { filename: path.join(projectFolder(), 'workers_test.sqlite') } };
      const workers = { maxWorkers: 2, ...(name === 'Jest' && { workerIdleMemoryLimit: '4GB' }) };
      expectOutcome(
        await run(['worker#1', 'worker#2'], variablesFor({ config }, { SANDBOX_LOG: log.file }), workers),
        4,
      );
      expect(new Set(log.lines()).size).to.equal(2);
    });
  }

  for (const [name, setup] of Object.entries(SETUP)) {
    slow(`has matchers, and options from a set-up file, under ${name}`, async () =>
      expectOutcome(await RUNNERS[name](['matchers'], variables(), setup), 1),
    );
  }

  for (const [name, run, config] of [
    ['Jest', jest, {}],
    ['Vitest without isolation', vitest, { isolate: false, ...SETUP.Vitest }],
    ['Vitest on vmForks', vitest, { pool: 'vmForks', vmMemoryLimit: '4GB' }],
  ]) {
    slow(`adds no listener or subscription for each file in a worker under ${name}`, async () => {
      const log = newLog();
      const files = [1, 2, 3].map((n) => `many-files#${n}`);
      expectOutcome(await run(files, variables({ SANDBOX_LOG: log.file }), config), 9);
      const [first] = log.lines();
      expect(log.lines()).to.eql([first, first, first]);
    });
  }

  slow('works under fake timers that are on before it is loaded, under Jest', async () => {
    const faked = variables({ SANDBOX_FAKED: '1' });
    expectOutcome(await jest(['timers'], faked, { fakeTimers: { enableGlobally: true } }), 2);
  });

  slow('works under fake timers that are on before it is loaded, under Vitest', async () => {
    const faked = variables({ SANDBOX_FAKED: '1' });
    const setupFiles = ['./setup/vitest-timers.mjs', 'knex-sandbox/vitest'];
    expectOutcome(await vitest(['timers'], faked, { setupFiles, sequence: { setupFiles: 'list' } }), 2);
  });

  slow('outlasts the module registry under Jest', async () => {
    expectOutcome(await jest(['jest-registry'], variables(), { resetModules: true }, ['--experimental-vm-modules']), 7);
  });

  slow('covers fixtures and clean-up functions under Vitest', async () =>
    expectOutcome(await vitest(['vitest-only'], variables()), 4),
  );
  slow('nests subtests under node:test', async () => expectOutcome(await nodeTest(['subtests'], variables()), 4));

  slow('says so when it is in setupFiles under Jest', async () => {
    const outcome = await jest(['timers'], variables(), { setupFiles: ['knex-sandbox/jest'], setupFilesAfterEnv: [] });
    expectOutcome(outcome, 0, { 'timers.jest.js': /List it in setupFilesAfterEnv/ });
  });

  slow('has types', async () => {
    const flags = '--noEmit --strict --skipLibCheck --module node16 --target es2023 --types node'.split(' ');
    const { stdout, status } = await node([
      'node_modules/typescript/bin/tsc',
      ...flags,
      'types/jest.mts',
      'types/vitest.mts',
    ]);
    expect([stdout, status]).to.eql(['', 0]);
  });
});
