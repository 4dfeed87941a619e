const { once } = require('node:events');
const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const pg = require('pg');
const Cursor = require('pg-cursor');
const { outcome, withConnection } = require('../support/application');
const { fidelityOf } = require('../support/fidelity');
const { describeLibrary, lines, log } = require('../support/library');

const insert = (line) => `insert into log (line) values ('${line}')`;
const direct = (work) => (db) => withConnection(db, (client) => work(client, db));
const connecting =
  (settings) =>
  ({ connection }) => ({ connection: { ...connection, ...settings } });

describeLibrary(['pg'], 'as with real commits: the pg driver', (on) => {
  const { same } = fidelityOf(on);

  same(
    'a pg.Query that commits',
    direct(async (client) => {
      const [results] = await once(client.query(new pg.Query(`begin; ${insert('a')}; commit; select 1 as one`)), 'end');
      const [{ command }] = await once(client.query(new pg.Query('commit')), 'end');
      return [results.map(({ command, rows }) => [command, rows]), command];
    }),
  );

  same(
    'a cursor that is closed at once',
    direct(async (client) => {
      await client.query(new Cursor('select 1')).close();
      return outcome(client.query(insert('a')));
    }),
  );

  same(
    'a cursor whose reader writes through the pool',
    direct(async (client, db) => {
      const cursor = client.query(new Cursor('select generate_series(1, 5) as n'));
      for (let rows; (rows = await cursor.read(2)).length > 0;) await log(db, rows.map(({ n }) => n).join());
      await cursor.close();
    }),
  );

  same(
    'a row that a type parser refuses',
    direct(async (client) => {
      const types = { getTypeParser: () => JSON.parse };
      const refused = () => client.query({ text: `${insert('a')} returning line`, types }).catch(({ name }) => name);
      return [
        await refused(),
        await outcome(client.query('begin')),
        await refused(),
        (await client.query('commit')).command,
      ];
    }),
  );

  it('goes on after a value that pg cannot encode', () =>
    withRollback(on.db, async () => {
      await on.db.transaction(async (trx) => {
        await log(trx, 'a');
        expect(await outcome(trx.raw('select ?::json', [{ big: 1n }]))).to.match(/BigInt/);
        await log(trx, 'b');
      });
      expect(await lines(on.db)).to.eql(['a', 'b']);
    }));

  it('goes on after a failure with the rows option', () =>
    withRollback(on.db, async () => {
      expect(await outcome(on.db.raw('select 1/0').options({ rows: 1 }))).to.equal('failed: 22012');
      expect(await lines(on.db)).to.eql([]);
    }));

  same('the position of an error in a text of several statements', (db) =>
    db.raw("select '😀'; select nothing").catch(({ code, position }) => [code, position]),
  );

  same(
    'a write that outlasts query_timeout',
    async (db) => {
      const timedOut = await db.raw('insert into log (line) select pg_sleep(1.2)').catch(({ message }) => message);
      let written = [];
      while (written.length === 0) written = await lines(db);
      return [timedOut, written];
    },
    connecting({ query_timeout: 1000 }),
  );

  same(
    'pipeline mode',
    direct((client) =>
      Promise.all(
        [{ text: 'select 1', rows: 1 }, insert('a'), 'select 1/0', { text: 'select 1', rows: 1 }, insert('b')].map(
          (query) => outcome(client.query(query)),
        ),
      ),
    ),
    connecting({ pipeline: true }),
  );

  same('COPY without a stream', async (db) => [
    await outcome(db.raw('copy log from stdin')),
    await outcome(db.raw('copy log to stdout')),
    await outcome(log(db, 'a')),
  ]);
});
