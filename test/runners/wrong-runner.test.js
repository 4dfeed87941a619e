// An entry point never loads and isolates nothing. describeLibrary looks for leaks after each run.
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const { describeLibrary } = require('../support/library');
const { mochaCommand, node, projectFolder, slow, variablesFor } = require('./packed-project');

const WRITE = `const db = require('knex')(JSON.parse(process.env.SANDBOX_CONFIG));
  const write = () => db('log').insert({ line: 'a' }).finally(() => db.destroy());`;
const ENTRY_POINTS = { mocha: 'mocha', Jest: 'jest', Vitest: 'vitest', 'node:test': 'node-test' };

describeLibrary(['sqlite3'], 'an entry point', (on) => {
  async function run(args, files) {
    for (const [name, source] of Object.entries(files)) fs.writeFileSync(path.join(projectFolder(), name), source);
    const { status, stdout, stderr } = await node(args, variablesFor(on));
    return { failed: status > 0, output: stdout + stderr };
  }

  async function expectRefusal(running, message) {
    const { failed, output } = await running;
    expect(output).to.match(message);
    expect(failed, output).to.equal(true);
  }

  async function expectPass(running) {
    const { failed, output } = await running;
    expect(output).not.to.contain('KNEX_SANDBOX');
    expect(failed, output).to.equal(false);
  }

  const mocha = (source, ...flags) =>
    run([mochaCommand(), '--no-config', ...flags, 'spec.js'], { 'spec.js': `${WRITE}\n${source}` });

  /** Gives a runner a test file for each entry point. */
  function loadUnder(runner, entries) {
    const sourceOf = (entry) => {
      if (runner === 'Jest') return `${WRITE}\nrequire('knex-sandbox/${entry}'); it('writes', write);`;
      const test = runner === 'mocha' ? '' : `import { it } from '${runner.toLowerCase()}';`;
      const require = `import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);`;
      return `import 'knex-sandbox/${entry}'; ${test}\n${require}\n${WRITE}\nit('writes', write);`;
    };
    const nameOf = (entry) => `${entry}.wrong.${runner === 'Jest' ? 'js' : 'mjs'}`;
    const files = Object.fromEntries(entries.map((entry) => [nameOf(entry), sourceOf(entry)]));
    const names = Object.keys(files);
    const jestConfig = { testMatch: names.map((name) => `<rootDir>/${name}`), transform: {}, maxWorkers: 1 };
    const commands = {
      mocha: [mochaCommand(), '--no-config', ...names],
      Jest: ['node_modules/jest/bin/jest.js', `--config=${JSON.stringify(jestConfig)}`],
      Vitest: ['node_modules/vitest/vitest.mjs', 'run'],
      'node:test': ['--test', ...names],
    };
    const vitestConfig = `export default ${JSON.stringify({ test: { include: names, maxWorkers: 1 } })};`;
    return run(commands[runner], { ...files, 'vitest.config.mjs': vitestConfig });
  }

  for (const runner of Object.keys(ENTRY_POINTS)) {
    slow(`of another runner is refused under ${runner}`, async () => {
      // Jest itself refuses the ES module.
      const others = Object.entries(ENTRY_POINTS)
        .filter(([name]) => name !== runner && !(runner === 'Jest' && name === 'Vitest'))
        .map(([, entry]) => entry);
      // Mocha stops at the first file that does not load.
      for (const entries of runner === 'mocha' ? others.map((entry) => [entry]) : [others]) {
        const running = loadUnder(runner, entries);
        for (const entry of entries) await expectRefusal(running, new RegExp(`knex-sandbox/${entry} isolates only`));
      }
    });
  }

  slow('is refused under mocha when nothing installs its hooks', async () => {
    const refusal = /its hooks are not installed/;
    await expectRefusal(mocha("require('knex-sandbox/mocha'); before(write); it('writes', write);"), refusal);
    await expectRefusal(loadUnder('mocha', ['mocha']), refusal);
    const exported = "exports.mochaHooks = require('knex-sandbox/mocha').createMochaHooks();";
    await expectRefusal(mocha(`${exported} it('writes', write);`), refusal);
    fs.writeFileSync(path.join(projectFolder(), 'no-export.js'), "require('knex-sandbox/mocha');");
    await expectRefusal(mocha("it('writes', write);", '--require=./no-export.js'), refusal);
  });

  slow('serves one suite under mocha, with no root hooks', async () => {
    const scoped = "describe('a', () => { require('knex-sandbox/mocha').useSuiteScope(); it('writes', write); });";
    await expectPass(mocha(scoped));
    const hooks = "const hooks = require('knex-sandbox/mocha').createMochaHooks();";
    const hooked = `describe('a', () => { ${hooks} beforeEach(hooks.beforeEach); afterEach(hooks.afterEach); it('writes', write); });`;
    await expectPass(mocha(hooked));
    await expectPass(mocha(`${hooked} describe.only('b', () => it('is alone', () => {}));`));
  });

  slow('only warns under mocha when a helper takes a function that this run does not call', async () => {
    const { failed, output } = await mocha("const { useRestore } = require('knex-sandbox/mocha'); it('a', () => {});");
    expect([failed, /its hooks are not installed/.test(output)], output).to.eql([false, true]);
  });

  slow('lets a global teardown commit under mocha', async () => {
    const setup = `${WRITE} exports.mochaHooks = require('knex-sandbox/mocha').mochaHooks;
      exports.mochaGlobalTeardown = () => db('log').del().finally(() => db.destroy());`;
    fs.writeFileSync(path.join(projectFolder(), 'teardown.js'), setup);
    await expectPass(mocha("before(write); it('a', () => {});", '--require=./teardown.js'));
  });

  const nodeTest = (source) => run(['spec.js'], { 'spec.js': `${WRITE}\n${source}` });

  slow('isolates tests that were defined before it under node:test', () =>
    expectPass(nodeTest("require('node:test').it('writes', write); require('knex-sandbox/node-test');")),
  );

  for (const [part, change] of Object.entries({
    'a test\'s "getRunArgs" is not as expected': 'delete prototype.getRunArgs',
    'a test started without its beforeEach hooks': 'prototype.runHook = async () => {}',
  })) {
    slow(`stops under node:test when ${part}`, async () => {
      const source = `require('knex-sandbox/node-test');
        const { after, it } = require('node:test');
        let prototype;
        require('node:async_hooks').createHook({
          init(id, type, trigger, test) { if (type === 'Test') prototype ??= Object.getPrototypeOf(test); },
        }).enable();
        after(() => {});
        ${change};
        it('writes', write);`;
      await expectRefusal(nodeTest(source), new RegExp(`cannot isolate tests under node:test of Node v.*: ${part}`));
    });
  }
});
