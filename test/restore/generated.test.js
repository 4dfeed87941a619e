// RESTORE_RUNS and RESTORE_SEED widen the search. RESTORE_RUNS=each tries every change by itself.
const { isDeepStrictEqual } = require('node:util');
const { expect } = require('chai');
const fc = require('fast-check');
const knex = require('knex');
const { withRestore } = require('knex-sandbox');
const { createDatabase, isAvailable } = require('../support/databases');
const { fullDump } = require('./dumps');
const CHANGES = require('./generated-changes');
const { majorVersion, run } = require('./support');

const { RESTORE_RUNS = '6', RESTORE_SEED = '1' } = process.env;

for (const [engine, client] of Object.entries({ sqlite: 'better-sqlite3', postgres: 'pg', mysql: 'mysql2' })) {
  const { baseline, tables, undone, reported } = CHANGES[engine];

  async function rowsOf(db, table) {
    const rows = await db.select(db.raw(tables[table])).from(table);
    return rows.map((row) => JSON.stringify(Object.values(row).map(String))).sort();
  }

  let on;

  async function makeBaseline() {
    const { config, drop } = await createDatabase(client);
    const db = knex({ ...config, pool: { ...config.pool, min: 1, max: 1 } });
    on = { engine, admin: config, db, drop, rows: {} };
    if (engine === 'postgres') on.version = await majorVersion(on);
    await run(db, ...baseline);
    on.before = await fullDump(on);
    for (const table of Object.keys(tables)) on.rows[table] = await rowsOf(db, table);
  }

  async function dropBaseline() {
    await on?.db.destroy();
    await on?.drop();
    on = undefined;
  }

  /** Resolves to the report, if there is one, and the dumps around it. A database that came back is used again. */
  async function attempt(changes) {
    if (!on?.isIntact) await dropBaseline().then(makeBaseline);
    const { db, before, rows } = on;
    on.isIntact = false;
    const refusals = [];
    const report = await withRestore(db, async () => {
      for (const change of changes) {
        await run(db, ...(engine === 'postgres' ? [change] : change.split('; '))).catch((error) =>
          refusals.push(error),
        );
      }
    }).catch((error) => error);
    // One change may make a later one impossible.
    expect(refusals.length, refusals.join()).to.be.below(changes.length);
    if (report) expect(report.code, report.message).to.equal('KNEX_SANDBOX_SCHEMA_CHANGED');
    // The rows of a table that cannot be made again stay in the journal, and the report says so.
    const inJournal = /The rows of (.*) are kept/.exec(report?.message)?.[1].replace('early', 'visits') ?? '';
    for (const table of Object.keys(tables).filter((name) => !inJournal.includes(name))) {
      expect(await rowsOf(db, table), `${table}, ${report?.message}`).to.eql(rows[table]);
    }
    const after = await fullDump(on);
    on.isIntact = !report && isDeepStrictEqual(after, before);
    return { report, before, after };
  }

  function sample(arbitrary, singles) {
    if (RESTORE_RUNS === 'each') return singles.map((change) => [change]);
    return fc.sample(arbitrary, { seed: Number(RESTORE_SEED), numRuns: Number(RESTORE_RUNS), unbiased: true });
  }

  (isAvailable(client) ? describe : describe.skip)(`withRestore, on generated changes (${client})`, function () {
    this.timeout(120_000);
    after(dropBaseline);
    const some = fc.shuffledSubarray(undone, { minLength: 3, maxLength: 10 });

    for (const changes of sample(some, undone)) {
      it(`leaves an equal dump after: ${changes.join(' | ')}`, async () => {
        const { report, before, after } = await attempt(changes);
        expect(report?.message).to.equal(undefined);
        expect(after).to.eql(before);
      });
    }

    if (reported.length === 0) return;
    const mixed = fc.tuple(fc.constantFrom(...reported), some).map(([change, others]) => [change, ...others]);
    for (const changes of sample(mixed, reported)) {
      it(`reports exactly if the dump differs, and loses no row, after: ${changes.join(' | ')}`, async () => {
        const { report, before, after } = await attempt(changes);
        if (report) expect(after, report.message).not.to.eql(before);
        else expect(after).to.eql(before);
      });
    }
  });
}
