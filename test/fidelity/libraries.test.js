const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { Model, transaction } = require('objection');
const { outcome } = require('../support/application');
const { MAIN_DRIVERS } = require('../support/databases');
const { fidelityOf } = require('../support/fidelity');
const { committed, describeLibrary } = require('../support/library');

class Loan extends Model {
  static tableName = 'loans';
}

class Member extends Model {
  static tableName = 'members';
  static relationMappings = {
    loans: { relation: Model.HasManyRelation, modelClass: Loan, join: { from: 'members.id', to: 'loans.member_id' } },
  };
}

describeLibrary(MAIN_DRIVERS, 'as with real commits: libraries on knex', (on) => {
  fidelityOf(on).same('Objection models', async (db) => {
    const Bound = Member.bindKnex(db);
    await Bound.transaction((trx) =>
      Member.query(trx).insertGraph({ id: 7, name: 'cy', loans: [{ book: 'a' }, { book: 'b' }] }),
    );
    const failure = await outcome(
      Bound.transaction((trx) => Member.query(trx).insertGraph([{ name: 'di' }, { name: 'ada' }])).catch(
        ({ name }) => name,
      ),
    );
    const trx = await transaction.start(db);
    await Member.query(trx).delete();
    await trx.rollback();
    const members = await Bound.query().withGraphFetched('loans').orderBy('name');
    return [failure, members.map(({ name, loans }) => [name, loans.length])];
  });

  if (on.engine === 'mysql') return;
  it('runs migrations up and down', async () => {
    const migration = {
      up: (db) => db.schema.createTable('extra', (table) => table.increments()),
      down: (db) => db.schema.dropTable('extra'),
    };
    const migrationSource = {
      getMigrations: async () => ['one'],
      getMigrationName: String,
      getMigration: async () => migration,
    };
    await withRollback(
      on.db,
      async () => {
        expect(await on.db.migrate.latest({ migrationSource })).to.eql([1, ['one']]);
        await on.db.migrate.rollback({ migrationSource });
        expect(await on.db.schema.hasTable('extra')).to.equal(false);
        await on.db.migrate.latest({ migrationSource });
      },
      { strict: true },
    );
    expect(await committed(on.config, (db) => db.schema.hasTable('knex_migrations'))).to.equal(false);
  });
});
