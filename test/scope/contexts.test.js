const { once } = require('node:events');
const { Writable } = require('node:stream');
const { pipeline } = require('node:stream/promises');
const { expect } = require('chai');
const { currentScope, recordQueries, withoutScope, withRollback } = require('knex-sandbox');
const { gate, outcome, withConnection } = require('../support/application');
const { ALL_DRIVERS, using } = require('../support/databases');
const { describeLibrary, lines, log } = require('../support/library');

describeLibrary(ALL_DRIVERS, 'work that starts from a callback or a kept builder', (on) => {
  const readers = {
    "a stream's events": async (db, write) => {
      const stream = db('members').stream();
      const writes = [];
      stream.on('data', ({ name }) => writes.push(write(name)));
      await once(stream, 'end');
      await Promise.all(writes);
    },
    'a pipeline': (db, write) =>
      pipeline(
        db('members').stream(),
        new Writable({ objectMode: true, write: ({ name }, _, next) => write(name).then(() => next(), next) }),
      ),
  };
  const openers = {
    'the scope': () => {},
    withoutScope: (db) => withRollback(db, () => withoutScope(() => lines(db))),
    'an earlier scope': (db) => withRollback(db, () => lines(db)),
  };

  for (const [reader, read] of Object.entries(readers)) {
    for (const [opener, open] of Object.entries(openers)) {
      it(`joins and is recorded from ${reader}, on a connection that ${opener} opened`, () =>
        using(on.config, async (db) => {
          await open(db);
          const copy = (line) =>
            withRollback(db, async () => {
              const { queries } = await recordQueries(() => read(db, (name) => log(db, line + name).then()));
              return [queries.length, await lines(db)];
            });
          expect(await Promise.all([copy('1'), copy('2')])).to.eql([
            [3, ['1ada', '1ben']],
            [3, ['2ada', '2ben']],
          ]);
        }));
    }
  }

  if (on.client === 'pg') {
    for (const [opener, open] of Object.entries(openers)) {
      it(`joins from an event of a connection that ${opener} opened`, () =>
        using(on.config, async (db) => {
          await open(db);
          const heard = gate();
          const listen = async (connection) => {
            connection.once('notice', () => heard.open(log(db, 'heard').then()));
            await connection.query("do $$ begin raise notice 'now'; end $$");
            await heard.opened;
          };
          await withRollback(db, () => withConnection(db, listen));
        }));
    }
  }

  it('runs a builder in whichever scope awaits it, though a callback has returned it before', async () => {
    const write = log(on.db, 'a');
    await withRollback(on.db, () => write);
    await withRollback(on.db, () => write);
    const seen = [];
    const read = lines(on.db).on('query', () => seen.push(currentScope()));
    await withRollback(on.db, async (scope) => {
      await withoutScope(() => read);
      await read;
      expect(seen).to.eql([undefined, scope]);
    });
  });

  it('lets concurrent scopes take turns where the scope around them has the only connection', () =>
    using({ ...on.config, pool: { ...on.config.pool, min: 0, max: 1 }, acquireConnectionTimeout: 1000 }, (db) =>
      withRollback(db, async () => {
        await lines(db);
        const test = (line) => outcome(withRollback(() => log(db, line)));
        expect(await Promise.all(['a', 'b'].map(test))).to.eql(['ok', 'ok']);
      }),
    ));
});
