const { once } = require('node:events');
const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { gate, outcome, undone } = require('../support/application');
const { fidelityOf } = require('../support/fidelity');
const { describeLibrary, lines, log, names } = require('../support/library');

const fill = (db) => db('loans').insert(Array.from({ length: 450 }, (_, n) => ({ member_id: 1, book: `b${n}` })));
const books = (db) => db('loans').select('book').orderBy('book').stream();

describeLibrary(
  ['sqlite3', 'better-sqlite3', 'pg', 'mysql2', 'mysql'],
  'as with real commits: streams and timeouts',
  (on) => {
    const { same } = fidelityOf(on);

    same('a stream, also in a transaction', async (db) => {
      await fill(db);
      return [await books(db).toArray(), await db.transaction((trx) => books(trx).toArray())];
    });

    same('a stream that fails', async (db) => {
      const stream = db('nowhere').stream();
      // knex releases the connection again when the stream closes, which has to be before the pool is destroyed.
      const closed = new Promise((resolve) => stream.once('close', resolve));
      const failure = await outcome(stream.toArray());
      await closed;
      return [failure, await outcome(log(db, 'after'))];
    });

    it('goes on after a stream that its reader left', () =>
      withRollback(on.db, async () => {
        await fill(on.db);
        for await (const row of books(on.db)) if (row) break;
        expect(await names(on.db)).to.eql(['ada', 'ben']);
      }));

    it('ends the scope with a stream half read', () =>
      withRollback(on.db, async () => {
        await fill(on.db);
        const stream = books(on.db);
        await once(stream, 'readable');
        expect(stream.read()).to.eql({ book: 'atlas' });
      }));

    it('lets the loop that reads a stream query', () =>
      withRollback(on.db, async () => {
        await fill(on.db);
        let read = 0;
        for await (const { book } of books(on.db)) {
          if (read++ % 10 === 0) await on.db.transaction((trx) => log(trx, book));
        }
        expect([read, (await lines(on.db)).length]).to.eql([451, 46]);
      }));

    if (on.engine === 'sqlite') return;
    const slowly = (db, seconds) =>
      db.raw(on.engine === 'postgres' ? 'select pg_sleep(?)' : 'select sleep(?)', [seconds]);

    for (const cancel of [true, false]) {
      same(`a timeout with cancel: ${cancel}`, async (db) => {
        await log(db, 'before');
        return [await outcome(slowly(db, 0.5).timeout(40, { cancel })), await lines(db)];
      });
    }

    same('waiting for a turn does not count against a timeout', (db) => {
      const written = gate();
      return Promise.all([
        undone(db, async (trx) => {
          await log(trx, 'gone');
          written.open();
          await slowly(trx, 1.2);
        }),
        written.opened.then(() => outcome(log(db, 'kept').timeout(1000, { cancel: true }))),
      ]);
    });

    it('stops a statement that the test left running', async () => {
      let left;
      await withRollback(on.db, async () => {
        await log(on.db, 'gone');
        left = outcome(slowly(on.db, 600));
      });
      await left;
      expect(await withRollback(on.db, () => lines(on.db))).to.eql([]);
    });
  },
);
