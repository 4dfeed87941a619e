const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { using } = require('./databases');
const { committed, resetRows, rowsOf } = require('./library');
const { rejection } = require('./rejection');

const observe = async (db, application, config) => ({
  returned: await application(db, config),
  rows: await rowsOf(db),
});

/**
 * Runs application code in a scope, then with real commits, and expects the same results and rows.
 * The scope is strict, so any report is a failure.
 */
async function expectSame(config, application) {
  const before = await committed(config);
  const isolated = await using(config, (db) =>
    withRollback(db, () => observe(db, application, config), { strict: true }),
  );
  expect(await committed(config), 'rows after the scope').to.eql(before);
  try {
    expect(isolated).to.eql(await using(config, (db) => observe(db, application, config)));
  } finally {
    await using(config, resetRows);
  }
}

/** Test definers for one database: `same` as with real commits, or `reported` with a code. */
function fidelityOf(on) {
  return {
    same: (title, application, settings) =>
      it(title, () => expectSame({ ...on.config, ...settings?.(on.config) }, application)),
    reported: (title, code, application) =>
      it(`${title}: ${code}`, async () => {
        const error = await using(on.config, (db) =>
          rejection(withRollback(db, () => application(db), { strict: true })),
        );
        expect(error.code, error.stack).to.equal(`KNEX_SANDBOX_${code}`);
        expect(error.message).to.match(/\n {2}statement: .+\n {2}line: .+[\\/]test[\\/].+\.js:\d+\n./);
      }),
  };
}

module.exports = { expectSame, fidelityOf };
