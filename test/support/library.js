// The schema that scope tests share, and ways to look at it from outside a scope.
const { expect } = require('chai');
const { withoutScope } = require('knex-sandbox');
const { describeOn, using } = require('./databases');

const TABLES = ['holds', 'log', 'loans', 'members'];
const MEMBERS = [
  { id: 1, name: 'ada', credit: 10 },
  { id: 2, name: 'ben', credit: 20 },
];

async function createSchema(db, engine) {
  await db.schema.createTable('members', (table) => {
    table.increments();
    table.string('name', 50).notNullable().unique();
    table.integer('credit').notNullable().defaultTo(0);
    table.check('credit >= 0');
  });
  await db.schema.createTable('loans', (table) => {
    table.increments();
    table.integer('member_id').unsigned().notNullable().references('members.id').onDelete('cascade');
    table.string('book');
  });
  await db.schema.createTable('log', (table) => {
    table.increments();
    table.string('line');
  });
  const key = engine === 'mysql' ? '' : 'references members (id) deferrable initially deferred';
  await db.raw(`create table holds (member_id integer ${key})`);
  if (engine === 'postgres') await db.raw("select setval('members_id_seq', 100), setval('loans_id_seq', 100)");
}

async function resetRows(db) {
  for (const table of TABLES) await db(table).del();
  await db('members').insert(MEMBERS);
  await db('loans').insert({ id: 1, member_id: 1, book: 'atlas' });
}

/** The rows of every table, without generated ids. */
async function rowsOf(db) {
  const rows = {};
  for (const table of TABLES) rows[table] = (await db(table)).map((row) => JSON.stringify({ ...row, id: 0 })).sort();
  return rows;
}

/** What has really been committed, as a new connection sees it. */
const committed = (config, look = rowsOf) => withoutScope(() => using(config, look));

/** `describeOn` with the schema. After each test, it checks from outside that the database is as it was. */
function describeLibrary(drivers, title, define) {
  describeOn(drivers, title, (on) => {
    let baseline;
    before(async () => {
      await createSchema(on.db, on.engine);
      await resetRows(on.db);
      baseline = await committed(on.config);
    });
    afterEach('nothing has leaked', async function () {
      const rows = await committed(on.config);
      try {
        expect(rows).to.eql(baseline);
        expect(on.db.client.pool.numUsed(), 'connections still lent').to.equal(0);
      } catch (error) {
        this.test.error(error);
        await using(on.config, resetRows);
      }
    });
    define(on);
  });
}

const log = (db, line) => db('log').insert({ line });
const lines = (db) => db('log').orderBy('line').pluck('line');
const names = (db) => db('members').orderBy('name').pluck('name');

module.exports = { committed, createSchema, describeLibrary, lines, log, names, resetRows, rowsOf };
