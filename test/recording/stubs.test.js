const { expect } = require('chai');
const { databaseError, stubQuery, withRollback } = require('knex-sandbox');
const sinon = require('sinon');
const { outcome } = require('../support/application');
const { MAIN_DRIVERS, using } = require('../support/databases');
const { describeLibrary, lines, log, names } = require('../support/library');
const { rejection } = require('../support/rejection');

describeLibrary(MAIN_DRIVERS, 'stubQuery', (on) => {
  const scoped = (title, test) => it(title, () => withRollback(on.db, test, { record: true, strict: true }));

  scoped('answers with the value as it is, marks the statement, and lets others through', async ({ queries }) => {
    const value = { any: 'shape' };
    stubQuery({ table: 'members' }, value);
    for (const query of [
      on.db('members').first(),
      names(on.db),
      on.db('members').del(),
      on.db.raw('select * from members'),
    ])
      expect(await query).to.equal(value);
    expect(await on.db('loans').pluck('book')).to.eql(['atlas']);
    expect(queries.map(({ stubbed }) => stubbed)).to.eql([true, true, true, true, false]);
  });

  scoped('runs the real statement, and maps its result once', () =>
    using({ ...on.config, postProcessResponse: (result) => ({ wrapped: result }) }, async (db) => {
      stubQuery({ verb: 'select' }, async ({ tables }, run) => [tables, await run()]);
      expect(await names(db)).to.eql([['members'], { wrapped: ['ada', 'ben'] }]);
    }),
  );

  scoped('takes a sinon stub for sequences and rejections', async ({ queries }) => {
    const deadlock = databaseError(on.db, 'deadlock');
    const responder = sinon.stub().rejects(deadlock);
    responder.onThirdCall().callsFake((_, run) => run());
    stubQuery('insert into log', responder);
    const messages = [(await rejection(log(on.db, 'a'))).message, (await rejection(log(on.db, 'a'))).message];
    await log(on.db, 'a');
    expect([await lines(on.db), responder.callCount, queries[0].error, messages[1]]).to.eql([
      ['a'],
      3,
      deadlock,
      messages[0],
    ]);
  });

  scoped('lets the newest win, until its scope ends', async () => {
    stubQuery('from members', 'older');
    expect(await withRollback(() => (stubQuery(/members/, 'newer'), names(on.db)))).to.equal('newer');
    expect(await names(on.db)).to.equal('older');
  });

  scoped('answers a stream', async () => {
    stubQuery({ table: 'members' }, async (_, run) => (await run()).map(({ name }) => name).sort());
    stubQuery({ table: 'loans' }, new Error('no'));
    expect([await on.db('members').stream().toArray(), await outcome(on.db('loans').stream().toArray())]).to.eql([
      ['ada', 'ben'],
      'failed: no',
    ]);
  });

  scoped('leaves none of the rows of a transaction whose COMMIT it fails', async () => {
    const failure = databaseError(on.db, 'serializationFailure');
    await log(on.db, 'before');
    stubQuery(/^commit/i, sinon.stub().onFirstCall().rejects(failure));
    expect(await rejection(on.db.transaction((trx) => log(trx, 'gone')))).to.equal(failure);
    await on.db.transaction((trx) => log(trx, 'retried'));
    expect(await lines(on.db)).to.eql(['before', 'retried']);
  });

  scoped('keeps transactions working under a stub for everything', async () => {
    stubQuery(() => true, []);
    expect(await on.db.transaction((trx) => names(trx))).to.eql([]);
  });

  it('shows a matcher the same transaction and line whether or not anything records', async () => {
    const seenWith = async (options) => {
      const seen = [];
      const work = async () => {
        stubQuery(({ verb, transaction, location }) => !seen.push([verb, transaction, location]), []);
        await names(on.db);
        await on.db.transaction(async () => {});
        await on.db.transaction((trx) => trx.transaction((inner) => log(inner, 'a')));
        await on.db.transaction((trx) => Promise.all([1].map(() => names(trx).then((rows) => rows))));
      };
      await withRollback(on.db, work, options);
      return seen;
    };
    const runs = [];
    for (const options of [{}, { record: true }]) runs.push(await seenWith(options));
    const [unrecorded, recorded] = runs;
    expect(unrecorded).to.eql(recorded);
    const statements = unrecorded.filter(([verb]) => verb !== 'transaction');
    expect(statements.map(([, transaction]) => transaction)).to.eql([undefined, 1, 2]);
    for (const [, , location] of statements) expect(location).to.match(/library\.js:\d+$/);
    expect(unrecorded.at(-1).slice(0, 2)).to.eql(['transaction', 2]);
    expect(unrecorded.at(-1)[2]).to.match(/stubs\.test\.js:\d+$/);
  });

  it('needs a scope and an answer', async () => {
    expect(() => stubQuery('select', []))
      .to.throw()
      .with.property('code', 'KNEX_SANDBOX_NO_SCOPE');
    expect(await outcome(withRollback(() => stubQuery('select')))).to.equal('failed: KNEX_SANDBOX_INVALID_ARGUMENT');
  });
});
