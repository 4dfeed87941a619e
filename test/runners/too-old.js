// Run by other-versions.js, which names the package in TEST_PACKAGE.
const { expect } = require('chai');
const { describeLibrary } = require('../support/library');
const { node, RUNNERS, slow, variablesFor } = require('./packed-project');

describeLibrary(['sqlite3'], 'a package that is too old', (on) => {
  const outputOf = (running) => running.then(JSON.stringify, (error) => error.message);
  const script = (source) => node(['-e', source], variablesFor(on, { NODE_PATH: 'node_modules' }));
  const uses = {
    mocha: [() => RUNNERS.mocha(['late'], variablesFor(on)), /needs mocha 9 or later, and this is \d/],
    vitest: [() => RUNNERS.Vitest(['late'], variablesFor(on)), /needs Vitest 3 or later, and this is \d/],
    chai: [
      () => script("require('chai').use(require('knex-sandbox/chai').sandboxChai)"),
      /needs chai 4 or later, and this is \d/,
    ],
    'mock-knex': [
      () =>
        script(`const db = require('knex')(JSON.parse(process.env.SANDBOX_CONFIG));
          require('knex-sandbox/mock-knex').withMockKnex(db, () => db('log').insert({ line: 'a' }))`),
      /mock-knex 0\.4\.9 does not know this version of knex/,
    ],
  };
  const [use, refusal] = uses[process.env.TEST_PACKAGE];

  slow(`is refused when it is used: ${process.env.TEST_PACKAGE}`, async () => {
    expect(await outputOf(use())).to.match(refusal);
  });
});
