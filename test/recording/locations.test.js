const { expect } = require('chai');
const { recordQueries, withRollback } = require('knex-sandbox');
const { Model } = require('objection');
const { here } = require('../support/application');
const { describeLibrary } = require('../support/library');
const { rejection } = require('../support/rejection');

describeLibrary(['better-sqlite3', 'pg'], "the application's line", (on) => {
  const locations = async (work) => (await recordQueries(work)).queries.map(({ location }) => location);

  it('is that of a clone, not of whoever awaits it', async () => {
    const base = on.db('members');
    const line = here(1);
    const count = () => base.clone().count();
    expect(await locations(async () => void (await count()))).to.eql([line]);
  });

  it('is that of an Objection query, also for its eager loading and in a callback', async () => {
    class Loan extends Model {
      static tableName = 'loans';
    }
    class Member extends Model {
      static tableName = 'members';
      static relationMappings = {
        loans: {
          relation: Model.HasManyRelation,
          modelClass: Loan,
          join: { from: 'members.id', to: 'loans.member_id' },
        },
      };
    }
    const line = here(1);
    const load = async () => void (await Member.query(on.db).withGraphFetched('loans'));
    expect(new Set(await locations(load))).to.eql(new Set([line]));
    const each = here(1);
    const loadEach = () => Promise.all([1, 2].map(async (id) => void (await Member.query(on.db).findById(id))));
    expect(await locations(loadEach)).to.eql([each, each]);
  });

  it('is in a report on a builder that was made before the scope', async () => {
    const refused = on.db.raw('vacuum');
    const line = here(1);
    const test = async () => void (await refused);
    const { message } = await rejection(withRollback(on.db, test));
    expect(/line: (.*)/.exec(message)[1]).to.equal(line);
  });
});
