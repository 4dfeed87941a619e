// A user's suite that calls nothing that knex 0.95 lacks. It runs under knex-sandbox/mocha, once for each config.
const assert = require('node:assert/strict');
const knex = require('knex');
const sandbox = require('knex-sandbox');

for (const config of JSON.parse(process.env.SUITE_CONFIGS)) {
  describe(config.client, () => {
    const db = knex({ ...config, log: { warn() {} } });
    const add = (on, name) => on('members').insert({ name });
    const names = () => db('members').orderBy('name').pluck('name');
    const failure = (work) => work.then(assert.fail, (error) => error);

    after(() => db.destroy());

    for (const turn of ['first', 'second']) {
      it(`gives the ${turn} test the rows that were there`, async () => {
        await add(db, 'cy');
        assert.deepEqual(await names(), ['ada', 'ben', 'cy']);
      });
    }

    it('goes on after a failed statement', async () => {
      assert.match((await failure(add(db, 'ada'))).message, /^insert into .*(unique|duplicate)/is);
      assert.deepEqual(await names(), ['ada', 'ben']);
    });

    it('commits and rolls back transactions, nested and side by side', async () => {
      const undone = (on, name) => failure(on.transaction((trx) => add(trx, name).then(() => add(trx, 'ada'))));
      await Promise.all([db.transaction((trx) => add(trx, 'cy').then(() => undone(trx, 'di'))), undone(db, 'ed')]);
      assert.deepEqual(await names(), ['ada', 'ben', 'cy']);
    });

    it('commits and rolls back a transaction by hand', async () => {
      for (const end of ['commit', 'rollback']) {
        const trx = await db.transaction();
        await add(trx, end);
        await trx[end]();
      }
      assert.deepEqual(await names(), ['ada', 'ben', 'commit']);
    });

    it('streams its own rows', async () => {
      await add(db, 'cy');
      const streamed = [];
      await db('members')
        .orderBy('name')
        .stream((rows) => rows.on('data', ({ name }) => streamed.push(name)));
      assert.deepEqual(streamed, ['ada', 'ben', 'cy']);
    });

    it('records statements with their line', async () => {
      const { queries } = await sandbox.recordQueries(db, () =>
        db.transaction((trx) => add(trx, 'cy').then(() => trx('members').update({ credit: 1 }))),
      );
      sandbox.assertAtomic(queries);
      assert.deepEqual(
        queries.map(({ verb, rowCount, location }) => [verb, rowCount, location.startsWith(__filename)]),
        [
          ['insert', 1, true],
          ['update', 3, true],
        ],
      );
    });

    it('stubs results and errors', async () => {
      const deadlock = sandbox.databaseError(db, 'deadlock');
      sandbox.stubQuery({ verb: 'select' }, ['stubbed']);
      sandbox.stubQuery({ verb: 'insert' }, deadlock);
      assert.deepEqual(await names(), ['stubbed']);
      assert.equal((await failure(add(db, 'cy'))).code, deadlock.code);
    });

    it('fails a stream whose stub throws', async () => {
      sandbox.stubQuery({ verb: 'select' }, new Error('stubbed'));
      assert.match((await failure(db('members').stream().toArray())).message, /stubbed/);
    });

    it('makes rows and their parents with the factory', async () => {
      const factory = sandbox.createFactory(db);
      const loans = await factory.createMany('loans', 2, { book: 'made' });
      assert.deepEqual(await db('loans').where({ book: 'made' }).orderBy('id').pluck('id'), [loans[0].id, loans[1].id]);
      assert.equal((await names()).length, 3);
    });

    it('refuses a statement that comes after its scope', async () => {
      let release;
      const { late } = await sandbox.withRollback(db, () => ({
        late: new Promise((resolve) => (release = resolve)).then(() => add(db, 'late')),
      }));
      release();
      assert.equal((await failure(late)).code, 'KNEX_SANDBOX_LATE_QUERY');
    });
  });
}
