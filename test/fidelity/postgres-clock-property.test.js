const { expect } = require('chai');
const fc = require('fast-check');
const { withRollback } = require('knex-sandbox');
const { withConnection } = require('../support/application');
const { describeOn } = require('../support/databases');
const { program, SCHEMA, TABLES } = require('./clock-statements');

const SEED = Number(process.env.SEED ?? 13);
const RUNS = Number(process.env.RUNS ?? 120);
const AS_TEXT = { getTypeParser: () => String };
const [DATE, TIME, TIMESTAMP, TIMESTAMPTZ, TIMETZ] = [1082, 1083, 1114, 1184, 1266];
const INSTANT = /\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?/g;

/** A rounded time, or a time of day, has no place in the order of instants. Statements compare those themselves. */
function isUnordered({ dataTypeID, dataTypeModifier }) {
  return (
    [DATE, TIME, TIMETZ].includes(dataTypeID) ||
    ([TIMESTAMP, TIMESTAMPTZ].includes(dataTypeID) && dataTypeModifier >= 0)
  );
}

function summaryOf({ command, rowCount, fields, rows }) {
  return {
    command,
    rowCount,
    columns: fields.map(({ name, dataTypeID, dataTypeModifier }) => [name, dataTypeID, dataTypeModifier]),
    rows: rows.map((row) => row.map((value, index) => (isUnordered(fields[index]) ? 'a time' : value))).sort(),
  };
}

async function observe(connection, text) {
  const values = text.includes('$1') ? ['current_timestamp'] : [];
  try {
    return [await connection.query({ text, values, types: AS_TEXT, rowMode: 'array' })].flat().map(summaryOf);
  } catch ({ message, code, position, detail, hint, where, internalQuery, internalPosition }) {
    return { message, code, position, detail, hint, where, internalQuery, internalPosition };
  }
}

/** Two runs agree if their instants are equal in the same places, and in the same order. */
function ranked(seen) {
  const json = JSON.stringify(seen);
  const instants = [...new Set(json.match(INSTANT))].sort();
  return JSON.parse(json.replace(INSTANT, (instant) => `instant ${instants.indexOf(instant)}`));
}

function run(db, steps) {
  return withConnection(db, async (connection) => {
    const seen = [];
    await connection.query("set time zone 'UTC'");
    for (const { isTransaction, statements } of steps) {
      seen.push(await observe(connection, 'select clock_timestamp()'));
      if (isTransaction) await connection.query('begin');
      for (const text of statements) {
        const outcome = await observe(connection, text);
        seen.push([text, outcome]);
        if (isTransaction && outcome.code) break;
      }
      if (isTransaction) seen.push(await observe(connection, 'commit'));
    }
    for (const table of TABLES) seen.push(await observe(connection, `select * from ${table} t order by t`));
    return ranked(seen);
  });
}

describeOn(['pg'], 'the moving clock', (on) => {
  before(() => on.db.raw(SCHEMA));

  it('gives generated statements the rows, column names and errors of real commits', async function () {
    this.timeout(0);
    const property = fc.asyncProperty(program, async (steps) => {
      const isolated = await withRollback(on.db, () => run(on.db, steps), { strict: true });
      const real = await run(on.db, steps);
      await on.db.raw(TABLES.map((table) => `delete from ${table}`).join('; '));
      for (const [index, expected] of real.entries())
        expect(isolated[index], JSON.stringify([isolated[index], expected])).to.eql(expected);
    });
    await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true, includeErrorInReport: true });
  });
});
