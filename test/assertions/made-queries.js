// Recorded queries without a database, for the tests that need exact texts and locations.
const { AssertionError } = require('node:assert');
const { expect } = require('chai');
const { readSql } = require('../../dist/sql/read-sql');

function query(sql, bindings = [], { engine = 'postgres', ...fields } = {}) {
  const [{ verb, tables }] = readSql(sql, engine);
  const outcome = { durationMs: 1, rowCount: 1, error: undefined, transaction: undefined, stubbed: false };
  return { sql, bindings, verb, tables, engine, location: 'app.js:1', ...outcome, ...fields };
}

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index + 1));

/** The message with which an assertion fails. */
function failure(assertion) {
  try {
    assertion();
  } catch (error) {
    if (error instanceof AssertionError) return error.message;
    throw error;
  }
  return expect.fail('expected the assertion to fail');
}

module.exports = { failure, query, times };
