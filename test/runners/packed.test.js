// Really runs Vitest, Jest and node:test on the packed package. After each run, describeLibrary looks for leaks.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { describeLibrary } = require('../support/library');
const { jest, mocha, node, nodeTest, projectFolder, vitest } = require('./packed-project');

const TIMEOUT = 120_000;
const RUNNERS = { Vitest: vitest, Jest: jest, 'node:test': nodeTest };
const SETUP = { Vitest: { setupFiles: ['./setup/vitest.mjs'] }, Jest: { setupFilesAfterEnv: ['./setup/jest.js'] } };

function expectOutcome({ passed, failures, status, stderr }, expectedPasses, expectedFailures = {}) {
  const report = `${JSON.stringify(failures, null, 2)}\n${stderr}`;
  expect(Object.keys(failures), report).to.have.members(Object.keys(expectedFailures));
  for (const [title, message] of Object.entries(expectedFailures)) expect(failures[title], title).to.match(message);
  expect(passed, report).to.equal(expectedPasses);
  expect(status, report).to.equal(Object.keys(expectedFailures).length > 0 ? 1 : 0);
}

/** A file for fixtures to append lines to. */
function newLog() {
  const file = path.join(projectFolder(), 'log');
  fs.writeFileSync(file, '');
  return { file, lines: () => fs.readFileSync(file, 'utf8').trim().split('\n') };
}

const variablesFor = (on, more) => ({ SANDBOX_CONFIG: JSON.stringify(on.config), ...more });

for (const [name, run] of Object.entries(RUNNERS)) {
  describeLibrary(['sqlite3', 'pg'], `under ${name}`, (on) => {
    it('has suite scopes, restores and options, and isolates concurrent tests', async () => {
      expectOutcome(await run(['suites', 'file-scope', 'concurrent'], variablesFor(on)), 24, {
        'commits concurrently': /is concurrent and under useRestore\(\)[^]*sequential/,
      });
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
  const slow = (title, test) => it(title, test).timeout(TIMEOUT);

  for (const [name, run] of Object.entries({ mocha, ...RUNNERS })) {
    slow(`rolls back in the parallel workers of ${name}, with workerConfig`, async () => {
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
    slow(`gives ${name} matchers, and options from a set-up file`, async () =>
      expectOutcome(await RUNNERS[name](['matchers'], variables(), setup), 1),
    );
  }

  for (const [name, run, config] of [
    ['Jest', jest, {}],
    ['Vitest without isolation', vitest, { isolate: false, ...SETUP.Vitest }],
    ['Vitest on vmForks', vitest, { pool: 'vmForks', vmMemoryLimit: '4GB' }],
  ]) {
    slow(`adds no listener or subscription for each file in a worker of ${name}`, async () => {
      const log = newLog();
      const files = [1, 2, 3].map((n) => `many-files#${n}`);
      expectOutcome(await run(files, variables({ SANDBOX_LOG: log.file }), config), 9);
      const [first] = log.lines();
      expect(log.lines()).to.eql([first, first, first]);
    });
  }

  slow('works under fake timers that are on before it is loaded', async () => {
    const faked = variables({ SANDBOX_FAKED: '1' });
    expectOutcome(await jest(['timers'], faked, { fakeTimers: { enableGlobally: true } }), 2);
    const setupFiles = ['./setup/vitest-timers.mjs', 'knex-sandbox/vitest'];
    expectOutcome(await vitest(['timers'], faked, { setupFiles, sequence: { setupFiles: 'list' } }), 2);
  });

  slow("outlasts Jest's module registry", async () => {
    expectOutcome(await jest(['jest-registry'], variables(), { resetModules: true }, ['--experimental-vm-modules']), 7);
  });

  slow("covers Vitest's fixtures", async () => expectOutcome(await vitest(['vitest-only'], variables()), 2));
  slow('nests the subtests of node:test', async () => expectOutcome(await nodeTest(['subtests'], variables()), 4));

  slow("says so when it is in Jest's setupFiles", async () => {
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
