const http = require('node:http');
const { once } = require('node:events');
const { setTimeout: sleep } = require('node:timers/promises');
const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { gate, outcome, undone } = require('../support/application');
const { using } = require('../support/databases');
const { fidelityOf } = require('../support/fidelity');
const { describeLibrary, lines, log, names } = require('../support/library');
const { warningsOf } = require('../support/warnings');

describeLibrary(['pg', 'mysql2', 'mariadb'], 'work beside an open transaction', (on) => {
  const { same, reported } = fidelityOf(on);
  const within = (db, work) => db.transaction((trx) => log(trx, 'mine').then(() => work(trx)));

  before(() => on.db.raw('create view log_view as select line from log'));
  if (on.engine === 'postgres') before(() => on.db.raw('grant select on log to pg_monitor'));

  same('a lookup of other tables', (db) => within(db, () => names(db)));

  same('a failure on the instance does not harm the transaction', (db) =>
    within(db, async (trx) => [
      await outcome(db('members').insert({ name: 'ada' })),
      await outcome(log(trx, 'still mine')),
    ]),
  );

  same('a write on the instance, when the transaction commits', (db) => within(db, () => outcome(log(db, 'beside'))));

  same('a write on the instance outlives a transaction that only read', (db) =>
    undone(db, (trx) => names(trx).then(() => log(db, 'survives'))),
  );

  same('a write on the instance inside a read-only transaction', (db) =>
    db.transaction((trx) => names(trx).then(() => outcome(log(db, 'beside'))), { readOnly: true }),
  );

  same('a lookup on the instance after the transaction has failed', (db) =>
    within(db, async (trx) => [await outcome(trx('nowhere')), await names(db), await outcome(names(trx))]),
  );

  same('a transaction that awaits a lookup begun outside it', async (db) => {
    const start = gate();
    const lookup = start.opened.then(() => names(db));
    return within(db, () => (start.open(), lookup));
  });

  same('a transaction that awaits a write begun outside it', async (db) => {
    const start = gate();
    const write = start.opened.then(() => db('members').increment('credit', 1));
    return within(db, () => (start.open(), write));
  });

  // A wait for each statement would outlast the test.
  same('a transaction that awaits many writes begun outside it', async (db) => {
    const start = gate();
    let expiry;
    const writes = start.opened.then(async () => {
      expiry = setTimeout(() => {}, 60_000);
      for (let n = 0; n < 20; n++) await db('members').increment('credit', 1);
    });
    await within(db, () => (start.open(), writes));
    clearTimeout(expiry);
  });

  same('a transaction that calls a server in the process', async (db) => {
    const server = http.createServer(async (_, response) =>
      response.end(String(await db('members').increment('credit', 1))),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    try {
      return await within(db, async () => (await fetch(`http://127.0.0.1:${server.address().port}`)).text());
    } finally {
      server.close().closeAllConnections();
    }
  });

  same('two manual transactions that interleave and both commit', async (db) => {
    const [first, second] = [await db.transaction(), await db.transaction()];
    await log(first, '1');
    await second('members').increment('credit', 1);
    await log(first, '2');
    await first.commit();
    await second.commit();
  });

  same('two manual transactions that interleave and both roll back', async (db) => {
    const [first, second] = [await db.transaction(), await db.transaction()];
    await log(first, '1');
    await second('members').increment('credit', 1);
    await first.rollback();
    await second.rollback();
  });

  same('a write that forgot its trx', (db) => undone(db, (trx) => log(trx, 'mine').then(() => log(db, 'kept'))));

  same('a transaction inside one that rolls back', (db) =>
    undone(db, (trx) =>
      log(trx, 'mine').then(() => db.transaction((other) => other('members').increment('credit', 1))),
    ),
  );

  same('a write beside a savepoint that is rolled back', (db) =>
    within(db, (trx) => undone(trx, (inner) => log(inner, 'gone').then(() => db('members').where({ id: 1 }).del()))),
  );

  same('transactions that interleave, and of which the first rolls back', async (db) => {
    const [first, second] = [await db.transaction(), await db.transaction()];
    await log(first, 'gone');
    await log(second, 'kept');
    const inner = await second.transaction();
    await inner('members').where({ id: 1 }).increment('credit', 1);
    await first('members').where({ id: 2 }).increment('credit', 1);
    await first.rollback();
    await inner.rollback();
    await second.commit();
  });

  same('a read misses uncommitted rows', (db) => within(db, async (trx) => [await lines(db), await lines(trx)]));

  same('a read through a view misses them', (db) => within(db, () => db('log_view').pluck('line')));

  same('a read-only replica instance misses them', (db, config) => {
    const readOnly = on.engine === 'postgres' ? 'set role pg_monitor' : 'set session transaction read only';
    const afterCreate = (connection, done) => connection.query(readOnly, (error) => done(error, connection));
    return using({ ...config, pool: { min: 0, afterCreate } }, (replica) => within(db, () => lines(replica)));
  });

  same('a stream misses them', (db) => within(db, () => db('log').stream().toArray()));

  same('a read misses an uncommitted cascade', (db) =>
    db.transaction((trx) =>
      trx('members')
        .del()
        .then(() => db('loans').pluck('book')),
    ),
  );

  same('a write to other rows of the same table', (db) =>
    undone(db, async (trx) => {
      await trx('members').where({ id: 1 }).increment('credit', 1);
      await db('members').where({ name: 'ben' }).increment('credit', 5);
    }),
  );

  // A savepoint for each change of writer would be more than we allow.
  if (on.client === 'pg')
    same('a long transaction that rolls back, beside which a counter shows its progress', (db) =>
      undone(db, async (trx) => {
        for (let n = 0; n < 210; n++) await log(trx, 'gone').then(() => db('members').increment('credit', 1));
      }),
    );

  same('an upsert of another row', (db) =>
    undone(db, async (trx) => {
      await trx('members').where({ id: 1 }).increment('credit', 1);
      await db('members').insert({ id: 2, name: 'bea' }).onConflict('id').merge();
    }),
  );

  same('six transactions that each wait until all have written', async (db) => {
    const written = Array.from({ length: 6 }, gate);
    const meet = async (trx, n) => {
      await log(trx, `line ${n}`);
      written[n].open();
      await Promise.all(written.map(({ opened }) => opened));
      if (n % 2) throw new Error('undo');
    };
    return Promise.all(written.map((_, n) => outcome(db.transaction((trx) => meet(trx, n)))));
  });

  /** Starts `rival` from outside a transaction that has done `first`. The transaction then idles, and does `last`. */
  async function contended(db, first, rival, last) {
    const started = gate();
    const waiting = started.opened.then(() => outcome(rival(db)));
    const holding = db.transaction(async (trx) => {
      const found = await first(trx);
      started.open();
      // The length is the subject here: it is past the idle limit.
      await sleep(250);
      return last(trx, found);
    });
    return [await outcome(holding), await waiting];
  }
  const ada = (db) => db('members').where({ id: 1 });
  const fail = () => Promise.reject(new Error('undo'));

  same('a write waits for a row lock, however long it is held', (db) =>
    contended(
      db,
      (trx) => ada(trx).forUpdate().first(),
      (other) => ada(other).increment('credit', 1),
      (trx, { credit }) => ada(trx).update({ credit: credit * 2 }),
    ),
  );

  same('a write that changes nothing waits for the row too', (db) =>
    contended(
      db,
      (trx) => ada(trx).update({ credit: 7 }),
      (other) => ada(other).update({ credit: 10 }),
      () => {},
    ),
  );

  for (const [ending, last] of [
    ['commits', () => {}],
    ['rolls back', fail],
  ]) {
    const addCy = (db) => db('members').insert({ name: 'cy' });
    same(`an insert waits for the unique key of a transaction that ${ending}`, (db) =>
      contended(db, addCy, addCy, last),
    );
  }

  same('a child of an uncommitted parent', (db) =>
    contended(
      db,
      (trx) => trx('members').insert({ id: 9, name: 'cy' }),
      (other) => other('loans').insert({ member_id: 9 }),
      () => {},
    ),
  );

  same('a write that the transaction starts, does not await, and keeps waiting', async (db) => {
    let later;
    await db.transaction(async (trx) => {
      await ada(trx).update({ credit: 1 });
      later = outcome(ada(db).increment('credit', 1));
      await ada(trx).update({ credit: 5 });
    });
    return later;
  });

  reported('two transactions that deadlock', 'ROW_LOCK', async (db) => {
    const [first, second] = [await db.transaction(), await db.transaction()];
    const bump = (trx, id) => outcome(trx('members').where({ id }).increment('credit', 1));
    await bump(first, 1);
    await bump(second, 2);
    await Promise.all([bump(first, 2).then(() => first.rollback()), bump(second, 1).then(() => second.rollback())]);
  });

  reported('a write that still waits for a lock when the test ends', 'ROW_LOCK', async (db) => {
    const sent = gate();
    await ada(await db.transaction()).increment('credit', 1);
    outcome(ada(db).increment('credit', 1).on('query', sent.open));
    await sent.opened;
  });

  it('lets a hook pass the lock of a transaction that the test has left open', async () => {
    const [locked, finish] = [gate(), gate()];
    const warnings = await warningsOf(() =>
      withRollback(on.db, async (scope) => {
        const leftOpen = scope.run(() =>
          on.db.transaction((trx) =>
            ada(trx)
              .forUpdate()
              .then(locked.open)
              .then(() => finish.opened),
          ),
        );
        await locked.opened;
        await scope.run(() => ada(on.db).increment('credit', 2));
        finish.open();
        await leftOpen;
      }),
    );
    // A warning is given once for each line, and so only on the first driver.
    if (on.client === 'pg') expect(warnings.map(({ code }) => code)).to.eql(['KNEX_SANDBOX_ROW_LOCK']);
  });

  reported('an update of a locked row', 'ROW_LOCK', (db) =>
    db.transaction((trx) =>
      trx('members')
        .forUpdate()
        .then(() => db('members').increment('credit', 1)),
    ),
  );

  describe('SKIP LOCKED', () => {
    before(async function () {
      const { version } = await on.db.first(on.db.raw('version() as version'));
      if (version.startsWith('5.7.')) this.skip();
    });

    same('row locks that nobody else wants', (db) =>
      db.transaction((trx) => trx('members').orderBy('id').forUpdate().skipLocked().first()),
    );

    reported('parallel workers that skip locked rows', 'ROW_LOCK', (db) =>
      Promise.all([1, 2].map(() => db.transaction((trx) => trx('members').forUpdate().skipLocked().first()))),
    );
  });

  const repeatable = (db, work) => outcome(db.transaction(work, { isolationLevel: 'repeatable read' }));

  same('a repeatable read misses later commits', async (db) => {
    const seen = [];
    await repeatable(db, async (trx) => seen.push(await lines(trx), await outcome(log(db, 'new')), await lines(trx)));
    return seen;
  });

  same('a repeatable read writes a row that has changed since', (db) =>
    repeatable(db, async (trx) => {
      await names(trx);
      await ada(db).increment('credit', 1);
      await ada(trx).increment('credit', 2);
    }),
  );

  const tryLock = on.engine === 'postgres' ? 'select pg_try_advisory_lock(?)' : 'select get_lock(?, 0)';
  reported('a named lock that another holds', 'ADVISORY_LOCK', (db) =>
    db.transaction((trx) => trx.raw(tryLock, ['7']).then(() => db.raw(tryLock, ['7']))),
  );
  same('named locks that differ', (db) =>
    db.transaction((trx) => trx.raw(tryLock, ['7']).then(() => outcome(db.raw(tryLock, ['8'])))),
  );

  if (on.client === 'pg') {
    same('a transaction waits for an advisory lock, however long it is held', (db) => {
      const lock = (trx) => trx.raw('select pg_advisory_xact_lock(7)');
      const double = (trx) => ada(trx).update({ credit: trx.raw('credit * 2') });
      const add = (trx) => ada(trx).increment('credit', 1);
      return contended(db, lock, (other) => other.transaction((trx) => lock(trx).then(() => add(trx))), double);
    });

    it('warns of a possible difference once for each line', async () => {
      const clash = () =>
        on.db.transaction((trx) =>
          ada(trx)
            .forUpdate()
            .then(() => on.db('members').forUpdate().noWait()),
        );
      const warnings = await warningsOf(() =>
        withRollback(on.db, () => clash().then(clash)).then(() => withRollback(on.db, clash)),
      );
      expect(warnings.map(({ code }) => code)).to.eql(['KNEX_SANDBOX_ROW_LOCK']);
    });
  }
});

describeLibrary(['sqlite3', 'better-sqlite3'], 'work beside an open transaction', (on) => {
  fidelityOf(on).reported('a lookup that would wait for the only connection', 'POOL_EXHAUSTED', (db) =>
    db.transaction(() => names(db)),
  );

  fidelityOf(on).reported('such a lookup while a manual transaction is open', 'POOL_EXHAUSTED', async (db) => {
    const trx = await db.transaction();
    await names(db).finally(() => trx.commit());
  });

  it('runs that lookup instead of hanging', async () => {
    await warningsOf(async () =>
      expect(await withRollback(on.db, () => on.db.transaction(() => names(on.db)))).to.eql(['ada', 'ben']),
    );
  });
});
