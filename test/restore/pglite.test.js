const { expect } = require('chai');
const { createTestDatabase, withRestore, workerConfig } = require('knex-sandbox');
const ClientPgLite = require('knex-pglite');
const { using } = require('../support/databases');
const { rejection } = require('../support/rejection');

describe('knex-pglite', () => {
  const config = { client: ClientPgLite.default ?? ClientPgLite, dialect: 'postgres', connection: {} };
  const expectRefusal = (error) =>
    expect(error)
      .to.include({ code: 'KNEX_SANDBOX_UNSUPPORTED_DIALECT' })
      .and.match(/knex-pglite/);

  it('is refused by withRestore, named or not, before anything is written', function () {
    this.timeout(120_000);
    return using(config, async (db) => {
      expectRefusal(await rejection(withRestore(db, () => expect.fail('ran'))));
      expectRefusal(await rejection(withRestore(() => db.raw('create table notes ()'))));
      expect(await db.schema.hasTable('notes')).to.equal(false);
    });
  });

  it('is refused by the test databases', async () => {
    expectRefusal(await rejection(createTestDatabase(config)));
    expect(() => workerConfig(config)).to.throw('workerConfig does not support knex-pglite');
  });
});
