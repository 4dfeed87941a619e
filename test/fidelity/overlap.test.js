const http = require('node:http');
const { once } = require('node:events');
const { setTimeout: sleep } = require('node:timers/promises');
const { expect } = require('chai');
const { withRollback } = require('knex-sandbox');
const { gate, here, outcome, undone } = require('../support/application');
const { fidelityOf } = require('../support/fidelity');
const { describeLibrary, lines, log, names } = require('../support/library');
const { rejection } = require('../support/rejection');
const { warningsOf } = require('../support/warnings');

describeLibrary(['pg', 'mysql2', 'mariadb'], 'work beside an open transaction', (on) => {
  const { same, reported } = fidelityOf(on);
  const within = (db, work) => db.transaction((trx) => log(trx, 'mine').then(() => work(trx)));

  before(() => on.db.raw('create view log_view as select line from log'));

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

  same('row locks that nobody else wants', (db) =>
    db.transaction((trx) => trx('members').orderBy('id').forUpdate().skipLocked().first()),
  );

  reported('a write that forgot its trx', 'LOST_WRITE', (db) =>
    undone(db, (trx) => log(trx, 'mine').then(() => log(db, 'lost'))),
  );

  reported('a transaction inside one that rolls back', 'LOST_WRITE', (db) =>
    undone(db, (trx) =>
      log(trx, 'mine').then(() => db.transaction((other) => other('members').increment('credit', 1))),
    ),
  );

  reported('a read of uncommitted rows', 'UNCOMMITTED_READ', (db) => within(db, () => lines(db)));
  const whileSlow = async (db, read) => {
    const written = gate();
    const slow = within(db, () => (written.open(), sleep(300)));
    return written.opened.then(read).finally(() => slow);
  };
  reported('a read that waits for a slow commit', 'UNCOMMITTED_READ', (db) => whileSlow(db, () => lines(db)));
  same('a read of other rows that waits for one', (db) => whileSlow(db, () => lines(db).where({ line: 'other' })));

  reported('a read of them through a view', 'UNCOMMITTED_READ', (db) => within(db, () => db('log_view')));

  reported('a read after a cascade', 'UNCOMMITTED_READ', (db) =>
    db.transaction((trx) =>
      trx('members')
        .del()
        .then(() => db('loans')),
    ),
  );

  reported('a child of an uncommitted parent', 'UNCOMMITTED_READ', (db) =>
    db.transaction((trx) =>
      trx('members')
        .insert({ id: 9, name: 'cy' })
        .then(() => db('loans').insert({ member_id: 9 })),
    ),
  );

  reported('an update of a locked row', 'ROW_LOCK', (db) =>
    db.transaction((trx) =>
      trx('members')
        .forUpdate()
        .then(() => db('members').increment('credit', 1)),
    ),
  );

  reported('parallel workers that skip locked rows', 'ROW_LOCK', (db) =>
    Promise.all([1, 2].map(() => db.transaction((trx) => trx('members').forUpdate().skipLocked().first()))),
  );

  reported('a repeatable read of what changed since', 'ISOLATION_LEVEL', (db) =>
    db.transaction(
      (trx) =>
        lines(trx)
          .then(() => log(db, 'new'))
          .then(() => lines(trx)),
      { isolationLevel: 'repeatable read' },
    ),
  );

  const tryLock = on.engine === 'postgres' ? 'select pg_try_advisory_lock(?)' : 'select get_lock(?, 0)';
  reported('a named lock that another holds', 'ADVISORY_LOCK', (db) =>
    db.transaction((trx) => trx.raw(tryLock, ['7']).then(() => db.raw(tryLock, ['7']))),
  );
  same('named locks that differ', (db) =>
    db.transaction((trx) => trx.raw(tryLock, ['7']).then(() => outcome(db.raw(tryLock, ['8'])))),
  );

  it('fails the scope for a certain difference that the application never sees, and names the line', async () => {
    let line;
    const error = await rejection(
      withRollback(on.db, () =>
        undone(on.db, async (trx) => {
          await log(trx, 'mine');
          line = here(1);
          await on.db('members').increment('credit', 1);
        }),
      ),
    );
    expect(error.message)
      .to.contain(`line: ${line}\n`)
      .and.match(/statement: update .members./)
      .and.contain('withRestore()');
  });

  if (on.client === 'pg') {
    it('warns of a possible difference once for each line', async () => {
      const peek = () => within(on.db, () => on.db('log').count());
      const warnings = await warningsOf(() =>
        withRollback(on.db, () => peek().then(peek)).then(() => withRollback(on.db, peek)),
      );
      expect(warnings.map(({ code }) => code)).to.eql(['KNEX_SANDBOX_UNCOMMITTED_READ']);
    });
  }
});

describeLibrary(['sqlite3', 'better-sqlite3'], 'work beside an open transaction', (on) => {
  fidelityOf(on).reported('a lookup that would wait for the only connection', 'POOL_EXHAUSTED', (db) =>
    db.transaction(() => names(db)),
  );

  it('runs that lookup instead of hanging', async () => {
    await warningsOf(async () =>
      expect(await withRollback(on.db, () => on.db.transaction(() => names(on.db)))).to.eql(['ada', 'ben']),
    );
  });
});
