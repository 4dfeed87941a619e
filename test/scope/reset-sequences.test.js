const { expect } = require('chai');
const { withoutScope, withRollback } = require('knex-sandbox');
const { outcome } = require('../support/application');
const { ALL_DRIVERS } = require('../support/databases');
const { describeLibrary, log } = require('../support/library');

describeLibrary(ALL_DRIVERS, 'resetSequences', (on) => {
  const options = { resetSequences: true, strict: true };
  async function newIds() {
    await log(on.db, 'a');
    await on.db('members').insert({ name: 'cy' });
    return [...(await on.db('log').pluck('id')), ...(await on.db('members').where({ name: 'cy' }).pluck('id'))];
  }

  it('gives each test the same ids, just past the existing rows', async () => {
    await withRollback(on.db, newIds);
    for (let test = 0; test < 3; test++) expect(await withRollback(on.db, newIds, options)).to.eql([1, 3]);
  });

  it('does so inside a scope that has only read', () =>
    withRollback(on.db, async () => {
      await on.db('log');
      for (let test = 0; test < 2; test++) expect(await withRollback(newIds, options)).to.eql([1, 3]);
    }));

  it(
    on.engine === 'mysql'
      ? 'says that it cannot inside a scope that has written'
      : 'counts the rows of the scope around it',
    () =>
      withRollback(
        on.db,
        async () => {
          await log(on.db, 'suite');
          if (on.engine === 'mysql')
            return expect(await outcome(withRollback(newIds, options))).to.equal(
              'failed: KNEX_SANDBOX_RESET_SEQUENCES',
            );
          for (let test = 0; test < 2; test++) expect(await withRollback(newIds, options)).to.eql([1, 2, 3]);
        },
        options,
      ),
  );

  if (on.engine === 'sqlite') return;
  it('says that it is unsafe while another transaction has rows that it cannot see', async () => {
    const other = await withoutScope(() => on.db.transaction());
    await log(other, 'uncommitted');
    const result = await outcome(withRollback(on.db, newIds, options));
    await other.rollback();
    expect(result).to.equal('failed: KNEX_SANDBOX_RESET_SEQUENCES');
  });
});
