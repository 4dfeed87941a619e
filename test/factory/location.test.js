const { expect } = require('chai');
const { createFactory, withRollback } = require('knex-sandbox');
const { here } = require('../support/application');
const { describeLibrary } = require('../support/library');

describeLibrary(['better-sqlite3'], "a factory's inserts", (on) => {
  it('are recorded with the line that asked for the row', async () => {
    const line = here(1);
    const create = (scope) => createFactory(on.db).create('loans').then(() => scope.queries); // prettier-ignore
    const queries = await withRollback(on.db, create, { record: true });
    expect(queries.map(({ location }) => location)).to.eql([line, line]);
  });
});
