const { expect } = require('chai');
const fc = require('fast-check');
const { createFactory } = require('knex-sandbox');
const { MAIN_DRIVERS, describeOn } = require('../support/databases');
const { POSTGRES_TYPES, anyTable, createTables } = require('./generated-schemas');

const seed = Number(process.env.FACTORY_SEED ?? 1);
const numRuns = Number(process.env.FACTORY_RUNS ?? 25);
const BATCH = 4;
// The last table gets two batches, and each of its rows may need two parents and four grandparents of its own.
const roomFor = (tables) => BATCH * 2 * [1, 2, 6][tables.length - 1];

describeOn(MAIN_DRIVERS, 'createFactory on generated schemas', function (on) {
  this.timeout(numRuns * 4000);
  before(() => on.engine === 'postgres' && on.db.raw(POSTGRES_TYPES));

  it('stores rows that the database accepts, returns them as stored, and repeats them for a seed', async () => {
    let run = 0;
    const schemas = fc.array(anyTable(on.engine), { minLength: 1, maxLength: 3 });
    const property = fc.asyncProperty(schemas, fc.integer(), async (tables, factorySeed) => {
      const prefix = `t${run++}`;
      const fill = async () => {
        const made = await createTables(on.db, prefix, tables, roomFor(tables));
        const { name, required, nullable } = made.at(-1);
        // Two factories with one seed: the second finds its first choices taken.
        const batch = () => createFactory(on.db, { seed: factorySeed }).createMany(name, BATCH);
        const rows = [...(await batch()), ...(await batch())];
        expect(await on.db(name)).to.have.deep.members(rows);
        for (const row of rows) {
          expect(required.filter((column) => row[column] === null)).to.eql([]);
          expect(nullable.filter((column) => row[column] !== null)).to.eql([]);
          expect(row.preset).to.equal(7);
        }
        for (const table of made.reverse()) await on.db.schema.dropTable(table.name);
        return rows;
      };
      expect(await fill()).to.eql(await fill());
    });
    await fc.assert(property, { seed, numRuns, endOnFailure: true });
  });
});
