const chai = require('chai');
const { sandboxChai } = require('knex-sandbox/chai');
const { createMochaHooks } = require('knex-sandbox/mocha');
const { db } = require('../src/db');

// Each test runs in a transaction that is rolled back, so no test in this folder cleans up.
// With `strict`, a test fails if it might have gone differently with real commits.
exports.mochaHooks = createMochaHooks({ strict: true });

exports.mochaGlobalSetup = () => db.migrate.latest();
exports.mochaGlobalTeardown = () => db.destroy();

chai.use(sandboxChai);
