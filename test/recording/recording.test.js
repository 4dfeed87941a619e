const http = require('node:http');
const { once } = require('node:events');
const { expect } = require('chai');
const { recordQueries, withRollback } = require('knex-sandbox');
const { Model } = require('objection');
const { here, outcome, script, undone } = require('../support/application');
const { MAIN_DRIVERS, using } = require('../support/databases');
const { describeLibrary, lines, log, names, resetRows } = require('../support/library');

const pick = (queries, ...keys) => queries.map((query) => keys.map((key) => query[key]));

describeLibrary([...MAIN_DRIVERS, 'mysql'], 'recording', (on) => {
  const recorded = (work, options) =>
    withRollback(on.db, ({ queries }) => Promise.resolve(work()).then(() => queries), { record: true, ...options });

  async function application() {
    await on.db('log').insert([{ line: 'a' }, { line: 'b' }]);
    await on.db.transaction((trx) =>
      undone(trx, (inner) => inner('members').increment('credit', 1)).then(() => trx('log').del()),
    );
    await outcome(on.db('members').insert({ name: 'ada' }));
    await on.db.transaction((trx) => trx.from(trx('members').as('rich')).join('loans', 'loans.member_id', 'rich.id'));
    await on.db('members').stream().toArray();
    await on.db.raw('select 1');
  }

  it('fills every field', async () => {
    const queries = await recorded(application);
    expect(pick(queries, 'verb', 'tables', 'rowCount', 'transaction')).to.eql([
      ['insert', ['log'], 2, undefined],
      ['update', ['members'], 2, 1],
      ['delete', ['log'], 2, 1],
      ['insert', ['members'], undefined, undefined],
      ['select', ['members', 'loans'], 1, 2],
      ['select', ['members'], 2, undefined],
      ['select', [], 1, undefined],
    ]);
    expect(queries[0]).to.deep.include({ bindings: ['a', 'b'], stubbed: false, engine: on.engine });
    expect(queries.map(({ error }) => error?.message.includes('members'))).to.eql([
      undefined,
      undefined,
      undefined,
      true,
      undefined,
      undefined,
      undefined,
    ]);
    for (const { durationMs, location } of queries)
      expect([durationMs > 0, location.startsWith(`${__filename}:`)]).to.eql([true, true]);
  });

  it('is the same with and without isolation, transaction control included', async () => {
    const summary = (queries) =>
      pick(queries, 'sql', 'bindings', 'rowCount', 'transaction', 'location').map(([sql, ...rest]) => [
        sql.replace(/trx\d+/, ''),
        ...(/^[A-Z]/.test(sql) ? [] : rest),
      ]);
    const { queries: real } = await recordQueries(on.db, application, { transactionControl: true });
    await resetRows(on.db);
    expect(real.filter(({ verb }) => verb === 'transaction')).to.have.length(6);
    expect(summary(await recorded(application, { transactionControl: true }))).to.eql(summary(real));
  });

  it('numbers a transaction written as raw SQL', async () => {
    const queries = await recorded(() => script(on.db, 'begin', 'delete from log', 'commit', 'delete from log'));
    expect(pick(queries, 'transaction').flat()).to.eql([1, undefined]);
  });

  it("locates the application's line, past a helper that returns the builder and past Objection", async () => {
    class Member extends Model {
      static tableName = 'members';
    }
    const line = here(1);
    const everyone = () => on.db('members');
    const queries = await recorded(async () => {
      await everyone();
      await Member.query(on.db).findById(1);
    });
    expect(pick(queries, 'location').flat()).to.eql([line, here(-2)]);
  });

  it('copies bindings', async () => {
    const bytes = Buffer.from('a');
    const [{ bindings }] = await recorded(() => on.db('log').where({ line: bytes }));
    bytes.fill('b');
    expect(String(bindings[0])).to.equal('a');
  });

  it('nests, and keeps concurrent recordings apart', async () => {
    let inner;
    const outer = await recorded(async () => {
      inner = await Promise.all([
        recordQueries(() => names(on.db)),
        recordQueries(on.db, () => lines(on.db).then(() => recordQueries(() => log(on.db, 'a')))),
      ]);
    });
    expect(inner.map(({ queries }) => pick(queries, 'tables').flat(2))).to.eql([['members'], ['log', 'log']]);
    expect([inner[0].result, inner[1].result.queries.length, outer.length]).to.eql([['ada', 'ben'], 1, 3]);
  });

  it('holds only the statements on its target', () =>
    using({ client: 'sqlite3', connection: { filename: ':memory:' }, useNullAsDefault: true }, (elsewhere) =>
      using(on.config, async (sibling) => {
        const { queries } = await recordQueries(on.db, () =>
          Promise.all([elsewhere.raw('select 1'), sibling.transaction((trx) => names(trx))]),
        );
        expect(pick(queries, 'tables').flat(2)).to.eql(['members']);
      }),
    ));

  it('holds the statements of a server that was started earlier', async () => {
    const server = http.createServer(async (_, response) => response.end(String(await names(on.db))));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const record = () =>
      recordQueries(() => fetch(`http://127.0.0.1:${server.address().port}`).then((response) => response.text()));
    const recordings = [await record(), await withRollback(record)];
    server.close().closeAllConnections();
    expect(recordings.map(({ queries }) => queries.length)).to.eql([1, 1]);
  });

  it('fails past its limit, even if the application catches that', async () => {
    const three = async () => {
      for (let n = 0; n < 3; n++) await outcome(on.db.transaction((trx) => names(trx)));
    };
    expect(await outcome(recorded(three, { maxQueries: 2 }))).to.equal('failed: KNEX_SANDBOX_RECORDING_LIMIT');
    expect(await outcome(recordQueries(three, { maxQueries: 2, transactionControl: true }))).to.equal(
      'failed: KNEX_SANDBOX_RECORDING_LIMIT',
    );
    expect(await recorded(three, { maxQueries: 3 })).to.have.length(3);
  });
});
