const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { expect } = require('chai');
const { withRestore } = require('knex-sandbox');
const { isAvailable, onServer, serverConnection, using } = require('../support/databases');
const { rejection } = require('../support/rejection');
const { ONE_PER_ENGINE, describeFresh, dump, seedShop, startProcess } = require('./support');

const never = () => expect.fail('the test ran');

describe('withRestore, on the name of the database', () => {
  let folder;
  before(() => (folder = fs.mkdtempSync(path.join(os.tmpdir(), 'test-'))));
  after(() => fs.rmSync(folder, { recursive: true }));
  const attempt = (name, options) =>
    using(
      { client: 'better-sqlite3', connection: { filename: path.join(folder, name) }, useNullAsDefault: true },
      (db) => withRestore(db, () => 'ran', options).catch((error) => error.code),
    );

  it('accepts names that say test, and our own', async () => {
    for (const name of ['test.db', 'app_test', 'app-tests.db', 'appTest', 'TEST_2', 'testdb', 'app_knex_sandbox_1']) {
      expect(await attempt(name), name).to.equal('ran');
    }
  });

  it('refuses any other, whatever its folder is called, unless the option names it', async () => {
    for (const name of ['app.db', 'latest', 'contest_prod', 'testimonials']) {
      expect(await attempt(name), name).to.equal('KNEX_SANDBOX_NOT_A_TEST_DATABASE');
      expect(await attempt(name, { allowDatabase: 'other' })).to.equal('KNEX_SANDBOX_NOT_A_TEST_DATABASE');
      expect(await attempt(name, { allowDatabase: name })).to.equal('ran');
      expect(await attempt(name, { allowDatabase: ['other', path.join(folder, name)] })).to.equal('ran');
    }
  });

  for (const client of ['pg', 'mysql2'].filter(isAvailable)) {
    it(`asks the server for the name (${client})`, async () => {
      const name = `sandbox_${process.pid}_shop`;
      await onServer(client, 'create database ??', [name]);
      await using({ client, connection: serverConnection(client, name) }, async (db) => {
        expect((await rejection(withRestore(db, never))).message).to.include(`{ allowDatabase: "${name}" }`);
        expect(await withRestore(db, () => 'ran', { allowDatabase: name })).to.equal('ran');
      }).finally(() => onServer(client, 'drop database ??', [name]));
    });
  }
});

describeFresh(ONE_PER_ENGINE, 'withRestore refuses', (on) => {
  beforeEach(() => seedShop(on.db));

  it('a database past the size, also one that has grown since the last test', async () => {
    const { db } = on;
    const refusal = async (options) => (await rejection(withRestore(db, never, options))).message;
    expect(await refusal({ maxRows: 6 }))
      .to.include('more than 6 rows')
      .and.include('maxRows');
    expect(await refusal({ maxBytes: 20 }))
      .to.include('more than 20 bytes')
      .and.include('maxBytes');
    await withRestore(db, () => {}, { maxRows: 7 });
    await db('audit').insert({ note: 'one more' });
    expect(await refusal({ maxRows: 7 })).to.include('more than 7 rows');
  });

  it('a second run at the same time, and changes nothing', async () => {
    const other = await startProcess(on, ['delete from posts']);
    try {
      const during = await dump(on);
      expect((await rejection(withRestore(on.db, never))).code).to.equal('KNEX_SANDBOX_RESTORE_BUSY');
      expect(await dump(on)).to.eql(during);
    } finally {
      await other.kill();
    }
    await withRestore(on.db, () => {}, { ifUnfinished: 'discard' });
  });
});
